#include "geoacoustic/sampler.hpp"

#include <algorithm>
#include <memory>

#include "arrays.hpp"

namespace geoacoustic::bindings {
namespace {

// A property that shows one of the sampler's arrays in place, and keeps the sampler alive.
template <class T>
auto in_place(std::span<T> (Sampler::*member)()) {
  return [member](const py::object& self) {
    const std::span<T> values = (self.cast<Sampler&>().*member)();
    return py::array_t<T>(static_cast<py::ssize_t>(values.size()), values.data(), self);
  };
}

void bind_prior(py::module_& module) {
  module.attr("TRANSITION_SHAPES") = py::make_tuple(kTransitionShapes[0], kTransitionShapes[1]);
  py::class_<Bounds>(module, "Bounds").def(py::init<std::vector<std::array<double, 3>>, bool>());
  py::class_<PriorSettings>(module, "PriorSettings")
      .def(py::init<>())
      .def_readwrite("max_depth", &PriorSettings::max_depth)
      .def_readwrite("min_interfaces", &PriorSettings::min_interfaces)
      .def_readwrite("max_interfaces", &PriorSettings::max_interfaces)
      .def_readwrite("poisson_mean", &PriorSettings::poisson_mean)
      .def_readwrite("even_order_statistics", &PriorSettings::even_order_statistics)
      .def_property(
          "law", [](const PriorSettings& settings) { return sediment_law(settings.sediment).name; },
          [](PriorSettings& settings, std::string_view name) {
            settings.sediment = sediment_model(name);
          })
      .def_readwrite("properties", &PriorSettings::properties)
      .def_readwrite("increasing_impedance", &PriorSettings::increasing_impedance)
      .def_readwrite("hamilton", &PriorSettings::hamilton)
      .def_readwrite("cp_by_density", &PriorSettings::cp_by_density)
      .def_readwrite("gamma_p_by_porosity", &PriorSettings::gamma_p_by_porosity)
      .def_readwrite("transition_layer", &PriorSettings::transition_layer)
      .def_readwrite("constituents", &PriorSettings::constituents);
  py::class_<Prior>(module, "Prior")
      .def(py::init<PriorSettings>())
      .def_property_readonly(
          "transition_size",
          [](const Prior& prior) { return prior.transition_parameters().size(); })
      .def("transition_layers",
           [](const Prior& prior, const Array<double>& tops, const Array<double>& parameters) {
             // Each row of `tops` is a thickness, and then the coordinates at the foot.
             const std::size_t width = prior.settings().properties.size();
             auto seafloors = empty(tops.shape(0), width);
             const auto media = media_rows(tops.shape(0), [&](std::size_t row) {
               Coordinates x{};
               Transition transition{};
               for (std::size_t j = 0; j < width; ++j) x[j] = tops.at(row, 1 + j);
               for (std::size_t j = 0; const std::size_t i : prior.transition_parameters()) {
                 transition[i] = parameters.at(row, j++);
               }
               const Coordinates top = prior.seafloor(x, transition);
               for (std::size_t j = 0; j < width; ++j)
                 seafloors.mutable_at(row, j) = prior.value(j, top[j]);
               Medium uniform = prior.medium(x);
               uniform.thickness = tops.at(row, 0);
               return prior.transition_layer(uniform, x, transition);
             });
             return py::make_tuple(media, seafloors);
           })
      .def("media", [](const Prior& prior, const Array<double>& coordinates) {
        const std::size_t properties = prior.settings().properties.size();
        const std::size_t count = view(coordinates).size() / properties;
        auto values = empty(count, properties);
        const auto out = writable(values);
        const auto media = media_rows(count, [&](std::size_t i) {
          Coordinates x{};
          std::ranges::copy(view(coordinates).subspan(i * properties, properties), x.begin());
          for (std::size_t j = 0; j < properties; ++j)
            out[i * properties + j] = prior.value(j, x[j]);
          return prior.medium(x);
        });
        return py::make_tuple(media, values);
      });
}

}  // namespace

void bind_sampler(py::module_& module) {
  using Unlocked = py::call_guard<py::gil_scoped_release>;
  bind_prior(module);
  module.def("move_names", move_names);
  py::class_<Sampler>(module, "Sampler")
      .def(py::init([](const Prior& prior, const std::shared_ptr<Likelihood>& likelihood,
                       std::size_t ladders, std::size_t temperatures, std::size_t teams,
                       std::size_t steps, std::size_t refitted_jumps, std::size_t langevin_steps,
                       std::uint64_t seed, const std::vector<double>& move_weights) {
             return std::make_unique<Sampler>(prior, likelihood,
                                              SamplerSettings{.ladders = ladders,
                                                              .temperatures = temperatures,
                                                              .teams = teams,
                                                              .steps = steps,
                                                              .refitted_jumps = refitted_jumps,
                                                              .langevin_steps = langevin_steps,
                                                              .seed = seed,
                                                              .move_weights = move_weights});
           }),
           py::arg("prior"), py::arg("likelihood"), py::arg("ladders"), py::arg("temperatures"),
           py::arg("teams"), py::arg("steps"), py::arg("refitted_jumps"), py::arg("langevin_steps"),
           py::arg("seed"), py::arg("move_weights"))
      .def("get_states",
           [](const Sampler& sampler) {
             auto rows = empty(sampler.chains(), sampler.state_size());
             sampler.get_states(writable(rows));
             return rows;
           })
      .def("set_states",
           [](Sampler& sampler, const Array<double>& rows) { sampler.set_states(view(rows)); })
      .def("get_cold",
           [](Sampler& sampler) {
             auto rows = empty(sampler.rounds().size(), sampler.state_size());
             sampler.get_cold(writable(rows));
             return rows;
           })
      .def("scores",
           [](const Sampler& sampler) {
             auto scores = empty(sampler.chains());
             sampler.scores(writable(scores));
             return scores;
           })
      .def("swap",
           [](Sampler& sampler, const Array<double>& scores) { sampler.swap_levels(view(scores)); })
      .def("run",
           [](Sampler& sampler, std::size_t draws, std::size_t thin, int threads) {
             auto cold = empty(draws, sampler.rounds().size(), sampler.state_size());
             const auto out = writable(cold);
             released([&] { sampler.run(draws * thin, thin, out, threads); });
             return cold;
           })
      .def("set_likelihood",
           [](Sampler& sampler, const std::shared_ptr<Likelihood>& likelihood) {
             sampler.set_likelihood(likelihood);
           })
      .def("redraw", &Sampler::redraw)
      .def("mirror", &Sampler::mirror)
      .def("shake", &Sampler::shake)
      .def("climb", &Sampler::climb, Unlocked())
      .def("find_peaks",
           [](Sampler& sampler, int threads) {
             auto rows = empty(sampler.chains(), sampler.peak_size());
             const auto out = writable(rows);
             released([&] { sampler.find_peaks(out, threads); });
             return rows;
           })
      .def("set_peaks", [](Sampler& sampler, const Array<double>& rows,
                           std::size_t jumps) { sampler.set_peaks(view(rows), jumps); })
      .def("peak_size", &Sampler::peak_size)
      .def("most_per_peak_search", &Sampler::most_per_peak_search)
      .def("own", &Sampler::own)
      .def("set_penalty", &Sampler::set_penalty)
      .def("evaluate", &Sampler::evaluate, Unlocked())
      .def("move", &Sampler::move, Unlocked())
      .def("adapt", &Sampler::adapt, Unlocked())
      .def("most_per_sweep", &Sampler::most_per_sweep)
      .def("most_per_climb", &Sampler::most_per_climb)
      .def("likelihood_share", &Sampler::likelihood_share)
      .def_property_readonly("betas", in_place(&Sampler::betas))
      .def_property_readonly("levels", in_place(&Sampler::levels))
      .def_property_readonly("streams", in_place(&Sampler::streams))
      .def_property_readonly("tallies", in_place(&Sampler::tallies))
      .def_property_readonly("tuning", in_place(&Sampler::tuning))
      .def_property_readonly("counts", in_place(&Sampler::counts))
      .def_property_readonly("cold_moves", in_place(&Sampler::cold_moves))
      .def_property_readonly("swaps", in_place(&Sampler::swaps))
      .def_property_readonly("passages", in_place(&Sampler::passages))
      .def_property_readonly("rounds", in_place(&Sampler::rounds));
}

}  // namespace geoacoustic::bindings
