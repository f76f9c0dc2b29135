#include "geoacoustic/sediment.hpp"

#include "arrays.hpp"

namespace geoacoustic::bindings {

void bind_sediment(py::module_& module) {
  py::class_<Constituents>(module, "Constituents").def(py::init<double, double, double, double>());
  module.def("grain_shearing", [](double porosity, double gamma_p, double material_index,
                                  double viscous_time, const Constituents& constituents) {
    return media_rows(1, [&](std::size_t) {
      return grain_shearing(porosity, gamma_p, material_index, viscous_time, constituents);
    });
  });
  module.def("shear_modulus", py::vectorize(shear_modulus));
  module.def("at_frequency", [](const Array<double>& rows, double frequency) {
    const Seabed media = as_media(rows);
    return media_rows(media.size(),
                      [&](std::size_t i) { return at_frequency(media[i], frequency); });
  });
}

}  // namespace geoacoustic::bindings
