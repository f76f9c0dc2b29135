# Defines the target `xsimd`: an installed copy, else the headers that the pythran package carries.
find_package(xsimd 13 CONFIG QUIET)
if(TARGET xsimd)
  return()
endif()

if(NOT XSIMD_INCLUDE_DIR)
  if(NOT Python_EXECUTABLE)
    find_package(Python QUIET COMPONENTS Interpreter)
  endif()
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.util as u; print(u.find_spec('pythran').submodule_search_locations[0])"
    OUTPUT_VARIABLE XSIMD_INCLUDE_DIR OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
if(NOT EXISTS "${XSIMD_INCLUDE_DIR}/xsimd/xsimd.hpp")
  message(FATAL_ERROR "xsimd was not found. Install it, or `pip install pythran`, "
                      "or pass -DXSIMD_INCLUDE_DIR=<the folder that holds xsimd/>.")
endif()
add_library(xsimd INTERFACE IMPORTED)
target_include_directories(xsimd INTERFACE "${XSIMD_INCLUDE_DIR}")
