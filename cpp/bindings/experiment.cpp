#include "geoacoustic/experiment.hpp"

#include <memory>

#include "arrays.hpp"

namespace geoacoustic::bindings {

void bind_experiment(py::module_& module) {
  py::class_<ShiftedBand>(module, "ShiftedBand")
      .def(py::init<ReflectionPlan, std::size_t>())
      .def(py::init<ReflectionPlan, std::size_t, std::vector<double>, double, double>())
      .def_static("grid", ShiftedBand::grid);
  using Series = ExperimentLikelihood::Series;
  py::class_<Series>(module, "ReflectionSeries")
      .def(py::init<std::size_t, std::vector<std::size_t>, std::vector<double>>());
  py::class_<ExperimentLikelihood, Likelihood, std::shared_ptr<ExperimentLikelihood>>(
      module, "ExperimentLikelihood")
      .def(py::init([](const std::vector<ShiftedBand>& bands, const std::vector<Series>& series,
                       const ErrorModel& errors, Interval shift, Interval gain,
                       Interval log_freedom) {
        return std::make_shared<ExperimentLikelihood>(
            bands, series, errors,
            ExperimentBounds{.angle_shift = shift, .gain = gain, .log_freedom = log_freedom});
      }))
      .def("predict", [](const ExperimentLikelihood& likelihood, const Array<double>& media,
                         const Array<std::int64_t>& offsets, const Array<double>& unknowns) {
        const SeabedBatch batch = as_batch(media, offsets);
        const std::size_t width = likelihood.unknowns();
        const std::size_t size = likelihood.bands() * likelihood.receivers();
        if (view(unknowns).size() != batch.size() * width)
          throw std::invalid_argument("each seabed needs a row of unknowns");
        auto values = empty(batch.size(), likelihood.bands(), likelihood.receivers());
        const auto out = writable(values);
        released([&] {
          for (std::size_t i = 0; i < batch.size(); ++i) {
            likelihood.predict(batch[i], view(unknowns).subspan(i * width, width),
                               out.subspan(i * size, size));
          }
        });
        return values;
      });
}

}  // namespace geoacoustic::bindings
