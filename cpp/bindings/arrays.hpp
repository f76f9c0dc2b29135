// Conversions between NumPy arrays and the core's spans, shared by every binding file.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "geoacoustic/seabed.hpp"

namespace geoacoustic::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

// A seabed crosses over as one row of doubles for each medium.
inline constexpr std::size_t kMediumColumns = sizeof(Medium) / sizeof(double);

template <class T>
std::span<const T> view(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class T>
std::span<T> writable(Array<T>& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

template <class T = double, class... Sizes>
Array<T> empty(Sizes... sizes) {
  return Array<T>(std::vector<py::ssize_t>{static_cast<py::ssize_t>(sizes)...});
}

inline Array<double> copy_of(std::span<const double> values) {
  return Array<double>(std::ssize(values), values.data());
}

inline Seabed as_media(const Array<double>& rows) {
  if (rows.ndim() != 2 || std::cmp_not_equal(rows.shape(1), kMediumColumns)) {
    throw std::invalid_argument("media need one row each, of MEDIUM_COLUMNS values");
  }
  return {reinterpret_cast<const Medium*>(rows.data()), static_cast<std::size_t>(rows.shape(0))};
}

inline Seabed as_seabed(const Array<double>& rows) {
  if (rows.size() == 0) throw std::invalid_argument("a seabed needs a half-space");
  return as_media(rows);
}

// One row for each of `count` media, made by make(i).
template <class Make>
Array<double> media_rows(std::size_t count, Make make) {
  Array<double> rows = empty(count, kMediumColumns);
  auto* media = reinterpret_cast<Medium*>(rows.mutable_data());
  for (std::size_t i = 0; i < count; ++i) media[i] = make(i);
  return rows;
}

inline SeabedBatch as_batch(const Array<double>& rows, const Array<std::int64_t>& offsets) {
  const SeabedBatch batch{.media = as_media(rows), .offsets = view(offsets)};
  for (std::size_t i = 0; i < batch.size(); ++i) {
    if (batch.offsets[i] < 0 || batch.offsets[i + 1] <= batch.offsets[i] ||
        batch.offsets[i + 1] > rows.shape(0)) {
      throw std::invalid_argument("the batch's offsets must rise, within its media");
    }
  }
  return batch;
}

// Runs `work` while other Python threads run too.
template <class Work>
auto released(Work work) {
  const py::gil_scoped_release release;
  return work();
}

void bind_sediment(py::module_& module);
void bind_reflection(py::module_& module);
void bind_modes(py::module_& module);
void bind_field(py::module_& module);
void bind_error_model(py::module_& module);
void bind_likelihood(py::module_& module);
void bind_experiment(py::module_& module);
void bind_sampler(py::module_& module);

}  // namespace geoacoustic::bindings
