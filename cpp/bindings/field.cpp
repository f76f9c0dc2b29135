#include "geoacoustic/field.hpp"

#include <pybind11/complex.h>

#include <array>

#include "arrays.hpp"
#include "geoacoustic/shortfall.hpp"

namespace geoacoustic::bindings {

void bind_field(py::module_& module) {
  using Row = std::array<double, 7>;
  const auto placement = [](const Row& row) {
    return Placement{.range = row[0],
                     .source_depth = row[1],
                     .water_depth = row[2],
                     .tilt = row[3],
                     .array_shift = row[4],
                     .bow = row[5],
                     .bearing = row[6]};
  };
  py::class_<FieldPlan>(module, "FieldPlan")
      .def(py::init([=](const WaterColumn& water, const Array<double>& frequencies,
                        const Array<double>& depths, const Array<double>& ranges, const Row& low,
                        const Row& high, double tolerance, bool modes, double max_depth,
                        double min_speed, double max_speed, const Array<double>& spans) {
        std::vector<Receiver> receivers;
        receivers.reserve(depths.size());
        for (py::ssize_t i = 0; i < depths.size(); ++i) {
          receivers.push_back({.depth = depths.at(i), .range = ranges.at(i)});
        }
        const FieldAccuracy accuracy{
            .tolerance = tolerance,
            .solver = modes ? FieldSolver::kModes : FieldSolver::kFastField,
            .max_depth = max_depth,
            .min_speed = min_speed,
            .max_speed = max_speed};
        return released([&] {
          return FieldPlan(water, view(frequencies), receivers,
                           {.low = placement(low), .high = placement(high)}, accuracy, view(spans));
        });
      }))
      .def_property_readonly("nodes", &FieldPlan::nodes)
      .def_property_readonly("shortfalls",
                             [](const FieldPlan& plan) {
                               std::vector<std::pair<std::size_t, double>> rows;
                               for (const auto& [count, error] : shortfalls(plan)) {
                                 rows.emplace_back(count, error);
                               }
                               return rows;
                             })
      .def("predict",
           [](const FieldPlan& plan, const Array<double>& media, const Array<std::int64_t>& offsets,
              const Array<double>& unknowns, int threads) {
             const SeabedBatch batch = as_batch(media, offsets);
             auto values = empty<Complex>(batch.size(), plan.frequencies(), plan.receivers());
             const auto out = writable(values);
             released([&] { plan.predict(batch, view(unknowns), out, threads); });
             return values;
           });
}

}  // namespace geoacoustic::bindings
