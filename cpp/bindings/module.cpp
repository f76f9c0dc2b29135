#include "arrays.hpp"
#include "geoacoustic/runtime.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace geoacoustic;
  module.attr("MEDIUM_COLUMNS") = bindings::kMediumColumns;
  module.def("instruction_set", instruction_set);
  module.def("instruction_sets", instruction_sets);
  module.def("available_threads", available_threads);
  pybind11::register_exception<Interrupted>(module, "Interrupted");
  module.def("interruptibly", [](const pybind11::function& stop, const pybind11::function& work) {
    pybind11::object result;
    interruptibly(
        [&] {
          const pybind11::gil_scoped_acquire acquire;
          return pybind11::bool_(stop()).cast<bool>();
        },
        [&] { result = work(); });
    return result;
  });
  bindings::bind_sediment(module);
  bindings::bind_reflection(module);
  bindings::bind_modes(module);
  bindings::bind_field(module);
  bindings::bind_error_model(module);
  bindings::bind_likelihood(module);
  bindings::bind_experiment(module);
  bindings::bind_sampler(module);
}
