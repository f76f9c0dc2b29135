#include "geoacoustic/sediment.hpp"

#include <algorithm>

#include "arrays.hpp"

namespace geoacoustic::bindings {

void bind_sediment(py::module_& module) {
  py::class_<Constituents>(module, "Constituents").def(py::init<double, double, double, double>());
  py::class_<SedimentLaw>(module, "SedimentLaw")
      .def_static("named", [](std::string_view name) { return sediment_law(sediment_model(name)); })
      .def_readonly("properties", &SedimentLaw::properties)
      .def_readonly("dispersive", &SedimentLaw::dispersive)
      .def("medium",
           [](const SedimentLaw& law, const Array<double>& given, const Constituents& made_of) {
             std::array<double, kMaxProperties> values{};
             if (view(given).size() != law.properties.size()) {
               throw std::invalid_argument("each property needs a value");
             }
             std::ranges::copy(view(given), values.begin());
             return media_rows(1, [&](std::size_t) { return law.medium(values, made_of); });
           });
  module.def("shear_modulus", py::vectorize(shear_modulus));
  module.def("medium_within", [](const Array<double>& rows, const Array<double>& depths) {
    const Seabed layers = as_media(rows);
    if (view(depths).size() != layers.size())
      throw std::invalid_argument("each layer needs a depth");
    return media_rows(layers.size(),
                      [&](std::size_t i) { return medium_within(layers[i], view(depths)[i]); });
  });
  module.def("at_frequency", [](const Array<double>& rows, double frequency) {
    const Seabed media = as_media(rows);
    return media_rows(media.size(),
                      [&](std::size_t i) { return at_frequency(media[i], frequency); });
  });
}

}  // namespace geoacoustic::bindings
