find_package(pybind11 CONFIG REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
pybind11_add_module(_core NO_EXTRAS ${sources})
target_include_directories(_core PRIVATE ../src)
target_link_libraries(_core PRIVATE geoacoustic)
# These only convert, so a quick build is worth more here than quick code.
set_target_properties(_core PROPERTIES UNITY_BUILD ${GEOACOUSTIC_UNITY} UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(_core PRIVATE $<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-O1>)
install(TARGETS _core DESTINATION geoacoustic)
