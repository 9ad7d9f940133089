// Picks, at run time, the build of the kernels that suits the CPU's instruction set.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "kernels/kernels.hpp"

namespace pfcore {

/// The names of the builds that this CPU can run, fastest first.
std::vector<std::string> available_instruction_sets();

/// The build that the environment variable PFCORE_SIMD names, or else the fastest.
std::string default_instruction_set();

const KernelSet& kernels_for(const std::string& instruction_set = default_instruction_set());

/// Zeroed memory with the alignment that the kernels need.
class AlignedBuffer {
 public:
  explicit AlignedBuffer(std::size_t bytes = 0) : lines_((bytes + 63) / 64) {}
  void* data() { return lines_.data(); }

 private:
  struct alignas(64) CacheLine {
    std::byte bytes[64];
  };
  std::vector<CacheLine> lines_;
};

}  // namespace pfcore
