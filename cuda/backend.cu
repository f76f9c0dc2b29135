// The device back end. nvcc compiles it for CUDA, and the host's compiler for the emulated grid.
#include "dispersion.hpp"
#include "field.hpp"
#include "pipeline.hpp"
#include "reflection.hpp"

namespace geoacoustic::device {
namespace GEOACOUSTIC_BACKEND {
namespace {

template <template <class> class Kernel, class Source>
std::unique_ptr<Batcher> pipeline(const Source& likelihood, bool single, int device) {
  use_device(device);
  if (single) return std::make_unique<Pipeline<Kernel<float>>>(likelihood, device);
  return std::make_unique<Pipeline<Kernel<double>>>(likelihood, device);
}

std::unique_ptr<Batcher> batcher_for(const Likelihood& likelihood, int device) {
  bool single = true;
  if (const auto* reflection = dynamic_cast<const ReflectionLikelihood*>(&likelihood)) {
    for (std::size_t band = 0; band < reflection->plan().bands(); ++band) {
      for (const auto& group : reflection->plan().groups(band))
        single &= group->fixed().cost().single_precision;
    }
    return pipeline<ReflectionKernel>(*reflection, single, device);
  }
  if (const auto* dispersion = dynamic_cast<const DispersionLikelihood*>(&likelihood)) {
    single = dispersion->plan().solver().finder_in<float>() != nullptr;
    return pipeline<DispersionKernel>(*dispersion, single, device);
  }
  const auto* bartlett = dynamic_cast<const BartlettLikelihood*>(&likelihood);
  if (bartlett == nullptr) return nullptr;
  const FieldPlan::Parts& parts = bartlett->plan().parts();
  if (parts.guide.buried || parts.guide.accuracy.solver != FieldSolver::kFastField) return nullptr;
  for (const double frequency : parts.frequencies) {
    single &= FieldRule(parts.guide, frequency).float_serves(parts.guide, true, true);
  }
  return pipeline<FieldKernel>(*bartlett, single, device);
}

}  // namespace
}  // namespace GEOACOUSTIC_BACKEND

#ifdef __CUDACC__
std::unique_ptr<Batcher> cuda_batcher(const Likelihood& likelihood, int device) {
  return cuda::batcher_for(likelihood, device);
}
#else
std::unique_ptr<Batcher> emulated_batcher(const Likelihood& likelihood, int device) {
  return emulated::batcher_for(likelihood, device);
}
#endif

}  // namespace geoacoustic::device

#ifdef __CUDACC__
geoacoustic::Devices geoacoustic::cuda_devices() {
  int count = 0;  // a failed call leaves it as it was
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return {.count = count, .built = true, .reason = {}};
  cudaGetLastError();
  return {.count = 0,
          .built = true,
          .reason = std::string("no CUDA device can be used: ") + cudaGetErrorString(status) +
                    " (error " + std::to_string(status) + ")"};
}
#endif
