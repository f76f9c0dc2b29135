include(cmake/xsimd.cmake)
find_package(Threads REQUIRED)

add_library(geoacoustic STATIC)
set_target_properties(geoacoustic PROPERTIES UNITY_BUILD ${GEOACOUSTIC_UNITY} UNITY_BUILD_MODE GROUP)
foreach(area numerics sediment reflection modes field likelihood prior mcmc search)
  file(GLOB sources CONFIGURE_DEPENDS src/${area}/*.cpp)
  target_sources(geoacoustic PRIVATE ${sources})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${area})
endforeach()
target_sources(geoacoustic PRIVATE src/dispatch/dispatch.cpp)
target_sources(geoacoustic PRIVATE src/capi/capi.cpp src/device/device.cpp ../cuda/emulated.cpp)
if(GEOACOUSTIC_CUDA)
  set_source_files_properties(src/device/device.cpp PROPERTIES COMPILE_DEFINITIONS GEOACOUSTIC_HAS_CUDA)
endif()
add_library(geoacoustic::geoacoustic ALIAS geoacoustic)
target_compile_features(geoacoustic PUBLIC cxx_std_20)
target_include_directories(geoacoustic PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include> PRIVATE src)
target_link_libraries(geoacoustic PUBLIC Threads::Threads)

if(NOT MSVC)
  set(common_options -Wall -Wextra -fno-math-errno)
endif()
target_compile_options(geoacoustic PRIVATE ${common_options})

# The kernels are one source, compiled once for each instruction set and picked at run time.
file(GLOB units CONFIGURE_DEPENDS src/dispatch/*_unit.cpp)
function(add_kernels name)
  add_library(kernels_${name} OBJECT ${units})
  set_target_properties(kernels_${name} PROPERTIES UNITY_BUILD ${GEOACOUSTIC_UNITY})
  target_include_directories(kernels_${name} PRIVATE include src)
  target_compile_definitions(kernels_${name} PRIVATE GEOACOUSTIC_UNIT=${name})
  target_compile_options(kernels_${name} PRIVATE ${common_options} ${ARGN})
  target_link_libraries(kernels_${name} PRIVATE xsimd)
  target_sources(geoacoustic PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_kernels(baseline)
# On Windows, GCC aligns the stack to 16 bytes only, yet spills wider vectors with aligned moves.
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  include(CheckCXXCompilerFlag)
  set(unaligned_moves -Wa,-muse-unaligned-vector-move)  # since binutils 2.38
  check_cxx_compiler_flag(${unaligned_moves} GEOACOUSTIC_HAS_UNALIGNED_MOVES)
  if(GEOACOUSTIC_HAS_UNALIGNED_MOVES)
    list(APPEND common_options ${unaligned_moves})
  else()
    set(GEOACOUSTIC_AVX OFF)
  endif()
endif()
if(GEOACOUSTIC_AVX AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT MSVC
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 -mavx2 -mfma)
  # GCC 12 warns about its own AVX-512 header.
  add_kernels(avx512 -mavx512f -mavx512cd -mavx512dq -mfma
              "$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized;-Wno-uninitialized>")
  target_compile_definitions(geoacoustic PRIVATE GEOACOUSTIC_X86_KERNELS)
endif()

include(cmake/install.cmake)
