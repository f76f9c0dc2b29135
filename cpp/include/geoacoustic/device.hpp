// Likelihoods whose batches run on a CUDA device. This code is compiled, and tested on an emulated
// grid, but has not been run on a device.
#pragma once

#include <memory>
#include <stdexcept>
#include <string>

#include "geoacoustic/likelihood.hpp"

namespace geoacoustic {

class DeviceError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Devices {
  int count = 0;
  bool built = false;  // whether this build has CUDA at all
  std::string reason;  // why there is none
};

Devices cuda_devices();

struct DeviceSettings {
  int device = 0;
  bool emulated = false;  // runs the same kernels on the host, thread by thread, for tests
  bool required = true;   // if not, a device that fails gives way to the CPU, with a warning
};

// Null for data that have no device kernel. The first seabeds of the first batches are checked
// against the CPU. Single seabeds, layers with gradients, and derivatives of other data than
// reflection stay on the CPU. While one likelihood lives, the next reuses its buffers and its plan.
std::shared_ptr<Likelihood> on_device(const std::shared_ptr<const Likelihood>& likelihood,
                                      const DeviceSettings& settings);

}  // namespace geoacoustic
