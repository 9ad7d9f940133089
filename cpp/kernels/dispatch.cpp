#include "kernels/dispatch.hpp"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

namespace pfcore {

std::vector<std::string> available_instruction_sets() {
  std::vector<std::string> names;
#ifdef PFCORE_X86_KERNELS
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    names.emplace_back("avx512");
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) names.emplace_back("avx2");
#endif
  names.emplace_back("portable");
  return names;
}

std::string default_instruction_set() {
  const char* forced = std::getenv("PFCORE_SIMD");
  return forced && *forced ? forced : available_instruction_sets().front();
}

const KernelSet& kernels_for(const std::string& instruction_set) {
  const std::vector<std::string> names = available_instruction_sets();
  if (std::find(names.begin(), names.end(), instruction_set) == names.end()) {
    std::string message = "PFCORE_SIMD is '" + instruction_set + "', but this CPU runs only:";
    for (const std::string& name : names) message += " " + name;
    throw std::invalid_argument(message);
  }
#ifdef PFCORE_X86_KERNELS
  if (instruction_set == "avx512") return avx512_kernels();
  if (instruction_set == "avx2") return avx2_kernels();
#endif
  return portable_kernels();
}

}  // namespace pfcore
