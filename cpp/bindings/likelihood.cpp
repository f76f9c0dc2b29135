#include "geoacoustic/likelihood.hpp"

#include <memory>

#include "arrays.hpp"
#include "geoacoustic/dispersion.hpp"

namespace geoacoustic::bindings {

void bind_likelihood(py::module_& module) {
  py::class_<Likelihood, std::shared_ptr<Likelihood>>(module, "Likelihood")
      .def("evaluate",
           [](const Likelihood& likelihood, const Array<double>& media,
              const Array<std::int64_t>& offsets, const Array<double>& unknowns, int threads) {
             const SeabedBatch batch = as_batch(media, offsets);
             auto values = empty(batch.size());
             const auto out = writable(values);
             released([&] { likelihood.evaluate_batch(batch, view(unknowns), out, threads); });
             return values;
           })
      .def_property_readonly("unknowns", &Likelihood::unknowns);

  module.def("flat_likelihood",
             []() -> std::shared_ptr<Likelihood> { return std::make_shared<FlatLikelihood>(); });
  py::class_<DispersionLikelihood, Likelihood, std::shared_ptr<DispersionLikelihood>>(
      module, "DispersionLikelihood")
      .def(py::init([](const DispersionPlan& plan, const std::vector<double>& times,
                       const std::vector<std::size_t>& lengths, const std::vector<double>& sigma,
                       std::optional<Interval> autoregressive, Interval range, Interval shift) {
        return std::make_shared<DispersionLikelihood>(
            plan, times, AutoregressiveNoise(lengths, sigma, autoregressive), range, shift);
      }))
      .def("geometry", [](const DispersionLikelihood& likelihood, const Array<double>& unknowns,
                          const Array<double>& slowness) {
        const auto [range, shift] = likelihood.geometry(view(unknowns), view(slowness));
        return py::make_tuple(range, shift);
      });
  module.def("reflection_likelihood",
             [](const ReflectionPlan& plan, const Array<double>& observed,
                const Array<double>& sigma, bool unknown_scale) -> std::shared_ptr<Likelihood> {
               return std::make_shared<ReflectionLikelihood>(
                   plan, GaussianNoise(view(observed), view(sigma), plan.bands(), unknown_scale));
             });
}

}  // namespace geoacoustic::bindings
