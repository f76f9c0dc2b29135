find_package(pybind11 CONFIG REQUIRED)
pybind11_add_module(_core NO_EXTRAS likelihood.cpp modes.cpp module.cpp reflection.cpp sampler.cpp sediment.cpp)
target_link_libraries(_core PRIVATE geoacoustic)
install(TARGETS _core DESTINATION geoacoustic)
