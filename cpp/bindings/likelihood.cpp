#include "geoacoustic/likelihood.hpp"

#include <memory>

#include "arrays.hpp"

namespace geoacoustic::bindings {

void bind_likelihood(py::module_& module) {
  py::class_<Likelihood, std::shared_ptr<Likelihood>>(module, "Likelihood")
      .def("evaluate", [](const Likelihood& likelihood, const Array<double>& media,
                          const Array<std::int64_t>& offsets, int threads) {
        const SeabedBatch batch = as_batch(media, offsets);
        auto values = empty(batch.size());
        const auto out = writable(values);
        released([&] { likelihood.evaluate_batch(batch, out, threads); });
        return values;
      });

  module.def(
      "joint_likelihood",
      [](const std::vector<std::shared_ptr<Likelihood>>& parts) -> std::shared_ptr<Likelihood> {
        return std::make_shared<JointLikelihood>(
            std::vector<std::shared_ptr<const Likelihood>>(parts.begin(), parts.end()));
      });
  module.def("reflection_likelihood",
             [](const ReflectionPlan& plan, const Array<double>& observed,
                const Array<double>& sigma, bool unknown_scale) -> std::shared_ptr<Likelihood> {
               return std::make_shared<ReflectionLikelihood>(
                   plan, GaussianNoise(view(observed), view(sigma), plan.bands(), unknown_scale));
             });
}

}  // namespace geoacoustic::bindings
