#include "geoacoustic/likelihood.hpp"

#include <pybind11/complex.h>

#include <algorithm>
#include <memory>

#include "arrays.hpp"
#include "device/batcher.hpp"
#include "geoacoustic/bartlett.hpp"
#include "geoacoustic/dispersion.hpp"
#include "geoacoustic/joint.hpp"
#include "geoacoustic/loss.hpp"
#include "geoacoustic/water_prior.hpp"

namespace geoacoustic::bindings {

namespace {

using Shared = std::shared_ptr<Likelihood>;

// A Python function of (media, offsets, unknowns) that returns log-likelihoods.
class CallableLikelihood final : public Likelihood {
 public:
  CallableLikelihood(py::function function, std::size_t unknowns)
      : function_(std::move(function)), unknowns_(unknowns) {}

  [[nodiscard]] double evaluate(const Hypothesis& hypothesis, double /*floor*/) const override {
    const std::int64_t offsets[] = {0, std::ssize(hypothesis.seabed)};
    double value = 0;
    evaluate_batch({.media = hypothesis.seabed, .offsets = offsets}, hypothesis.unknowns,
                   {&value, 1}, 1);
    return value;
  }

  void evaluate_batch(const SeabedBatch& batch, std::span<const double> unknown_rows,
                      std::span<double> values, int /*threads*/) const override {
    check_batch(batch, unknown_rows, values);
    const py::gil_scoped_acquire lock;
    auto shares = empty(batch.size(), unknowns_);
    std::ranges::copy(unknown_rows, shares.mutable_data());
    const Array<double> found =
        function_(media_rows(batch.media.size(), [&](std::size_t i) { return batch.media[i]; }),
                  Array<std::int64_t>(std::ssize(batch.offsets), batch.offsets.data()), shares);
    if (view(found).size() != values.size())
      throw std::invalid_argument("each seabed needs one value");
    std::ranges::copy(view(found), values.begin());
  }

  [[nodiscard]] bool batched() const override { return true; }
  [[nodiscard]] std::size_t unknowns() const override { return unknowns_; }

 private:
  py::function function_;
  std::size_t unknowns_;
};

void bind_joint(py::module_& module) {
  module.def("joint_likelihood", [](const std::vector<Shared>& parts) -> Shared {
    return std::make_shared<JointLikelihood>(
        std::vector<std::shared_ptr<const Likelihood>>(parts.begin(), parts.end()));
  });
  module.def("horizon_likelihood", [](const Array<double>& rows, double frequency) -> Shared {
    std::vector<Pick> times;
    times.reserve(rows.shape(0));
    for (py::ssize_t i = 0; i < rows.shape(0); ++i) {
      times.push_back({.value = rows.at(i, 0), .sigma = rows.at(i, 1)});
    }
    return std::make_shared<HorizonLikelihood>(times, frequency);
  });
  module.def("core_likelihood", [](const Array<double>& rows, double frequency) -> Shared {
    std::vector<CoreSample> samples;
    samples.reserve(rows.shape(0));
    for (py::ssize_t i = 0; i < rows.shape(0); ++i) {
      samples.push_back({.depth = rows.at(i, 0),
                         .property = static_cast<CoreProperty>(static_cast<int>(rows.at(i, 1))),
                         .measured = {.value = rows.at(i, 2), .sigma = rows.at(i, 3)}});
    }
    return std::make_shared<CoreLikelihood>(samples, frequency);
  });
}

}  // namespace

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
      .def(
          "residuals",
          [](const Likelihood& likelihood, const Array<double>& media,
             const Array<std::int64_t>& offsets, const Array<double>& unknowns, std::size_t count) {
            const SeabedBatch batch = as_batch(media, offsets);
            auto values = empty(batch.size(), count);
            const auto out = writable(values);
            released([&] { likelihood.residuals_batch(batch, view(unknowns), out); });
            return values;
          })
      .def_property_readonly("unknowns", &Likelihood::unknowns);

  module.def(
      "flat_likelihood",
      [](std::size_t unknowns) -> Shared { return std::make_shared<FlatLikelihood>(unknowns); },
      py::arg("unknowns") = 0);
  py::class_<DispersionLikelihood, Likelihood, std::shared_ptr<DispersionLikelihood>>(
      module, "DispersionLikelihood")
      .def(py::init([](const DispersionPlan& plan, const std::vector<double>& times,
                       const ErrorModel& noise, Interval range, Interval shift,
                       const std::vector<std::size_t>& emissions) {
        return emissions.empty()
                   ? std::make_shared<DispersionLikelihood>(plan, times, noise, range, shift)
                   : std::make_shared<DispersionLikelihood>(plan, times, noise, range, emissions);
      }))
      .def("draw_emission",
           [](const DispersionLikelihood& likelihood, const Array<double>& residuals,
              std::uint64_t seed) {
             const std::size_t size = likelihood.times().size();
             const std::size_t rows = view(residuals).size() / size;
             auto scalars = empty(rows, 2);
             auto times = empty(rows, size);
             Random random(seed, 0);
             for (std::size_t row = 0; row < rows; ++row) {
               std::ranges::copy(
                   likelihood.draw_emission(view(residuals).subspan(row * size, size), random,
                                            writable(times).subspan(row * size, size)),
                   &writable(scalars)[2 * row]);
             }
             return py::make_tuple(scalars, times);
           })
      .def("geometry", [](const DispersionLikelihood& likelihood, const Array<double>& unknowns,
                          const Array<double>& slowness) {
        const auto [range, shift] = likelihood.geometry(view(unknowns), view(slowness));
        return py::make_tuple(range, shift);
      });
  py::class_<BartlettLikelihood, Likelihood, std::shared_ptr<BartlettLikelihood>>(
      module, "BartlettLikelihood")
      .def(py::init<FieldPlan, const std::vector<std::vector<Complex>>&, std::vector<double>>())
      .def("power", [](const BartlettLikelihood& likelihood, const Array<Complex>& replicas) {
        const std::size_t tones = likelihood.plan().frequencies();
        const std::size_t size = likelihood.plan().receivers();
        auto powers = empty(view(replicas).size() / (tones * size), tones);
        for (std::size_t i = 0; double& power : writable(powers)) {
          power = likelihood.power(i % tones, view(replicas).subspan(i * size, size));
          ++i;
        }
        return powers;
      });
  module.def("loss_likelihood",
             [](const FieldPlan& plan, const std::vector<std::int64_t>& windows,
                const std::vector<double>& weights, const std::vector<double>& losses,
                const ErrorModel& noise) -> Shared {
               return std::make_shared<LossLikelihood>(plan, windows, weights, losses, noise);
             });
  module.def("with_water_prior",
             [](const Shared& likelihood, std::size_t first, std::size_t count) {
               return with_water_prior(likelihood, first, count);
             });
  module.def("callable_likelihood",
             [](const py::function& function, std::size_t unknowns) -> Shared {
               return std::make_shared<CallableLikelihood>(function, unknowns);
             });
  bind_joint(module);
  py::register_exception<DeviceError>(module, "DeviceError", PyExc_ValueError);
  module.def("cuda_devices", [] {
    const Devices devices = cuda_devices();
    return py::make_tuple(devices.count, devices.reason);
  });
  module.def("device_traffic", [] {
    const device::Traffic& counts = device::traffic();
    return py::dict(py::arg("launches") = counts.launches.load(),
                    py::arg("bytes_sent") = counts.bytes_sent.load(),
                    py::arg("bytes_returned") = counts.bytes_returned.load(),
                    py::arg("bytes_kept") = counts.bytes_kept.load(),
                    py::arg("nanoseconds") = counts.nanoseconds.load());
  });
  module.def("on_device", [](const Shared& likelihood, int device, bool emulated, bool required) {
    return on_device(likelihood, {.device = device, .emulated = emulated, .required = required});
  });
  module.def("reflection_likelihood",
             [](const ReflectionPlan& plan, const Array<double>& observed,
                const Array<double>& sigma, bool unknown_scale) -> Shared {
               return std::make_shared<ReflectionLikelihood>(
                   plan, GaussianNoise(view(observed), view(sigma), plan.bands(), unknown_scale));
             });
}

}  // namespace geoacoustic::bindings
