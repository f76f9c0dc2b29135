#include "geoacoustic/modes.hpp"

#include <pybind11/complex.h>

#include <algorithm>

#include "arrays.hpp"

namespace geoacoustic::bindings {

void bind_modes(py::module_& module) {
  py::class_<Absorption>(module, "Absorption")
      .def(py::init<>())
      .def_static("thorp", &Absorption::thorp)
      .def_static("francois_garrison", &Absorption::francois_garrison)
      .def("at", &Absorption::at);
  py::class_<WaterColumn>(module, "WaterColumn")
      .def(py::init<SpeedProfile, double, double>())
      .def_readwrite("absorption", &WaterColumn::absorption)
      .def_readwrite("functions", &WaterColumn::functions)
      .def_readwrite("bathymetry", &WaterColumn::bathymetry);
  module.attr("WATER_REACH") = kWaterReach;
  module.def("pchip_profile", &pchip_profile, py::arg("rows"), py::arg("error") = kPchipError);

  module.def("normal_modes", [](const WaterColumn& water, const Array<double>& media,
                                const Array<double>& frequencies, std::size_t max_modes,
                                double tolerance, const Array<double>& depths) {
    const Seabed seabed = as_seabed(media);
    const ModeRequest request{.frequencies = {view(frequencies).begin(), view(frequencies).end()},
                              .max_modes = max_modes,
                              .tolerance = tolerance,
                              .depths = {view(depths).begin(), view(depths).end()}};
    const Modes found = released([&] { return normal_modes(water, seabed, request); });
    auto wavenumbers = empty<Complex>(frequencies.size(), found.modes);
    auto group_speeds = empty(frequencies.size(), found.modes);
    auto shapes = empty<Complex>(frequencies.size(), found.modes, depths.size());
    std::ranges::copy(found.wavenumbers, wavenumbers.mutable_data());
    std::ranges::copy(found.group_speeds, group_speeds.mutable_data());
    std::ranges::copy(found.shapes, shapes.mutable_data());
    return py::make_tuple(wavenumbers, group_speeds, shapes);
  });

  py::class_<DispersionPlan>(module, "DispersionPlan")
      .def(py::init([](const WaterColumn& water, const Array<double>& frequencies,
                       const Array<int>& modes, double tolerance, double farthest) {
        std::vector<ModePoint> points;
        points.reserve(frequencies.size());
        for (py::ssize_t i = 0; i < frequencies.size(); ++i) {
          points.push_back({.frequency = frequencies.at(i), .mode = modes.at(i)});
        }
        return DispersionPlan(water, points, tolerance, farthest);
      }))
      .def("predict",
           [](const DispersionPlan& plan, const Array<double>& media,
              const Array<std::int64_t>& offsets, int threads, const Array<double>& passages) {
             const SeabedBatch batch = as_batch(media, offsets);
             auto slowness = empty(batch.size(), plan.size());
             const auto out = writable(slowness);
             released([&] { plan.predict(batch, out, threads, view(passages)); });
             return slowness;
           });
}

}  // namespace geoacoustic::bindings
