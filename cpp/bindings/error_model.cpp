#include "geoacoustic/error_model.hpp"

#include <algorithm>

#include "arrays.hpp"

namespace geoacoustic::bindings {
namespace {

// Rows of residuals and of patterns over all series, and each row's degrees of freedom.
struct Samples {
  const ErrorModel& model;
  std::span<const double> residuals, patterns, freedom;

  [[nodiscard]] std::size_t size() const {
    if (residuals.size() != freedom.size() * model.size() || patterns.size() != residuals.size()) {
      throw std::invalid_argument("each row needs residuals, a pattern and degrees of freedom");
    }
    return freedom.size();
  }
  [[nodiscard]] ErrorModel::Sample at(std::size_t row, std::size_t series) const {
    const std::size_t length = model.lengths().at(series);
    const std::size_t first = row * model.size() + model.first(series);
    return {.residuals = residuals.subspan(first, length),
            .pattern = patterns.subspan(first, length),
            .freedom = freedom[row]};
  }
};

}  // namespace

void bind_error_model(py::module_& module) {
  using Rows = const Array<double>&;
  py::class_<ErrorSettings>(module, "ErrorSettings")
      .def(py::init<>())
      .def_readwrite("lengths", &ErrorSettings::lengths)
      .def_readwrite("sigma", &ErrorSettings::sigma)
      .def_readwrite("errors", &ErrorSettings::errors)
      .def_readwrite("least_sigma", &ErrorSettings::least_sigma)
      .def_readwrite("autoregressive", &ErrorSettings::autoregressive)
      .def_readwrite("steps", &ErrorSettings::steps)
      .def_readwrite("stationary", &ErrorSettings::stationary)
      .def_readwrite("heavy_tails", &ErrorSettings::heavy_tails)
      .def_readwrite("offset", &ErrorSettings::offset)
      .def_readwrite("offset_is_gain", &ErrorSettings::offset_is_gain);
  py::class_<ErrorModel>(module, "ErrorModel")
      .def(py::init<ErrorSettings>())
      .def("log_likelihood",
           [](const ErrorModel& model, Rows residuals, Rows patterns, Rows freedom) {
             const Samples samples{.model = model,
                                   .residuals = view(residuals),
                                   .patterns = view(patterns),
                                   .freedom = view(freedom)};
             auto values = empty(samples.size());
             for (std::size_t row = 0; double& value : writable(values)) {
               value = 0;
               for (std::size_t series = 0; series < model.lengths().size(); ++series) {
                 value += model.fit(series, samples.at(row, series)).log_likelihood;
               }
               ++row;
             }
             return values;
           })
      .def("condition",
           [](const ErrorModel& model, std::size_t series, Rows residuals, Rows patterns,
              Rows freedom, Rows coefficients) {
             using Conditional = ErrorModel::Conditional;
             const Samples samples{.model = model,
                                   .residuals = view(residuals),
                                   .patterns = view(patterns),
                                   .freedom = view(freedom)};
             const std::size_t count = view(coefficients).size();
             auto values = empty(samples.size(), count, sizeof(Conditional) / sizeof(double));
             auto* found = reinterpret_cast<Conditional*>(values.mutable_data());
             for (std::size_t row = 0; row < samples.size(); ++row, found += count) {
               model.condition(series, samples.at(row, series), view(coefficients), {found, count});
             }
             return values;
           })
      .def("filters", [](const ErrorModel& model, Rows coefficients) {
        Residuals found;
        const std::size_t count = model.lengths().size();
        for (std::size_t i = 0; const double coefficient : view(coefficients)) {
          model.whiten({.first = model.first(i % count),
                        .length = model.lengths()[i % count],
                        .coefficient = coefficient,
                        .weight = 1},
                       {}, found);
          ++i;
        }
        return py::make_tuple(copy_of(found.weights), copy_of(found.lags));
      });
}

}  // namespace geoacoustic::bindings
