// The interface to the SIMD kernels. Only plain data crosses it: an inline template compiled there
// with wide instructions could be handed by the linker to a CPU that lacks them.
#pragma once

#include <cstdint>

// Chains advance together. A "round" is one draw from each, laid out [round][variable][chain].
namespace pfcore {

inline constexpr int kChains = 64;
/// Rows of a block are padded to a multiple of this, which every tile size divides.
inline constexpr int kBlockRowMultiple = 12;

/// A product of rows of the table of powers, which belongs to one potential.
struct Product {
  int term;
  /// The first factor. The others, which most products lack, are listed in Program::factors.
  int row;
  int more_begin;
  int more_end;
};

/// A polynomial family as index tables. Row first_row[k] + p - 1 of the powers holds x_k^p,
/// and row 0 holds ones.
struct Program {
  int dim;
  int size;
  const int* first_row;
  const int* factors;
  const Product* potentials;
  /// The coefficient of row r, with the other variables fixed, sums the cofactors from
  /// first_cofactor[r] up to first_cofactor[r + 1].
  const int* first_cofactor;
  const Product* cofactors;
  const double* lower;
  const double* upper;
};

struct Proposal {
  /// For each variable: the centre and width of its independence jumps, and its random-walk step.
  const double* centre;
  const double* spread;
  const double* step;
  const int* needs_steps;
  /// Steps of all variables at once, laid out [direction][variable].
  const double* directions;
  int direction_count;
};

struct ChainState {
  double* x;            // [variable][chain]
  std::uint32_t* bits;  // [4][chain]
  double* accepted;     // [steps, directions, jumps][variable]; null once tuning is over.
};

/// Centred potentials, [potential][round][chain], in the kernels' own precision.
struct Block {
  void* values;
  int size;
  int rounds;
};

/// The rounds in a block of a Staircase.
inline constexpr int kStairRounds = 2;

/// Products of pairs of `size` monomials. Monomial 0 is 1, and each other is an earlier one times
/// a variable. Monomial i is multiplied by the first widths[i] of `right_rows`; widths never rise.
struct Staircase {
  int dim;
  int size;
  const int* earlier;
  const int* axis;
  /// Padded with zeros for a whole tile.
  const int* right_rows;
  const int* widths;
};

/// The distinct monomials in the variables from one axis on. Each is a power of that axis times a
/// monomial of the next axis's list. Entry 0 is the constant.
struct Monomials {
  const int* power;
  const int* rest;
  int size;
  /// The list's offset in the scratch space, in registers.
  int first;
};

/// The lists of a grid's nodes are padded to a multiple of this, with nodes that weigh nothing.
inline constexpr int kGridBundle = 8;

struct GridAxis {
  /// [power][node], with `stride` nodes for each power.
  const double* powers;
  const double* log_weights;
  int count;
  int stride;
  Monomials energy;
  Monomials wanted;
};

/// Each lane takes one combination of nodes of the first `lane_axes` axes, which all list their
/// nodes by combination. The scratch space holds the wanted monomials of each axis in turn, then
/// those of the energy, and then from `first_weight` a register for each node of the last axis.
struct TensorGrid {
  const GridAxis* axes;
  int dim;
  int lane_axes;
  int first_weight;
};

/// Sums of monomials times exp(log weight - energy - level).
struct GridSums {
  double* sums;
  /// Raised as needed to prevent overflow. Points whose log mass is far below it are skipped.
  double* level;
  /// Unless null, it gets the log of the whole mass of each combination.
  double* log_masses;
};

/// `scratch` holds (2 * rows of powers + potentials + Polynomial::kMaxExponent) * kChains doubles.
/// It, blocks and `partial` are aligned to 64 bytes.
struct Kernels {
  /// Runs `rounds` Metropolis sweeps, and stores each in `draws` unless that is null.
  void (*sweep)(const Program&, const double* alpha, const Proposal&, const ChainState&, int rounds,
                double* draws, void* scratch);
  /// The energies of one round of draws.
  void (*energies)(const Program&, const double* alpha, const double* draws, double* energies,
                   void* scratch);
  /// Fills the block with the draws' potentials less `shift`.
  void (*potentials)(const Program&, const double* draws, const double* shift, const Block&,
                     void* scratch);
  /// Fills the block with each potential's control, whose mean under `alpha` is zero.
  void (*controls)(const Program&, const double* alpha, const double* draws, const Block&,
                   void* scratch);
  /// Adds the block to `sums`, [potential][chain].
  void (*add_sums)(const Block&, double* sums);
  /// Adds the products of pairs of rows to `partial`, which has 64 bytes for each pair.
  void (*add_products)(const Block&, void* partial);
  /// Empties `partial` into the lower triangle of a size-by-size matrix.
  void (*flush_products)(int size, void* partial, double* products);
};

/// Spins of -1 and +1, and their couplings, in single precision. Row 0 is a spin that is always +1.
struct Couplings {
  /// By columns, with no diagonal, and padded with zeros to `stride` rows and columns.
  const float* values;
  int spins;
  /// A multiple of kBlockRowMultiple.
  int stride;
};

/// `scratch` holds spins * kChains floats for each round that a call takes in at once.
struct SpinKernels {
  /// Runs heat-bath sweeps under symmetric couplings, and stores each in `draws` unless it is null.
  void (*sweep)(const Couplings&, const ChainState&, int rounds, double* draws, void* scratch);
  /// Adds the Ising potentials of the draws to `sums`, [potential][chain].
  void (*add_sums)(int spins, const double* draws, int rounds, double* sums, void* scratch);
  /// Multiplies the couplings into a block of floats. If they are `triangular`, it skips the zeros
  /// above the diagonal.
  void (*fields)(const Couplings&, bool triangular, const Block& spins, void* fields);
  /// As Kernels::add_products, with the second factor of each pair taken from `right`.
  void (*add_cross_products)(const Block& left, const void* right, void* partial);
};

/// Rows of points come in multiples of this, and at most kChunkRows at once.
inline constexpr int kRowMultiple = 32;
inline constexpr int kChunkRows = 256;

/// Points laid out [variable][row], with `stride` from one variable to the next.
struct PointChunk {
  const double* values;
  std::int64_t stride;
  int rows;
  int dim;
};

/// height * closeness^power, where closeness = 1 / (1 + |whitening (x - centre)|^2). It is zero
/// where the closeness is below `least_closeness`.
struct StudentShape {
  const double* centre;
  /// Square, by rows. Only its lower triangle is read.
  const double* whitening;
  double height;
  int power;
  double least_closeness;
};

/// `scratch` holds (dim + 4) * kChunkRows numbers.
struct StudentKernels {
  /// Stores each point's value and its closeness 1 / (1 + |.|^2), and adds the value to `totals`.
  void (*evaluate)(const StudentShape&, const PointChunk&, double* values, double* closeness,
                   double* totals, double* scratch);
  /// Adds the weighted products of (x - centre, 1) to the lower triangle of `sums`, by rows.
  void (*add_scatter)(const double* centre, const PointChunk&, const double* weights, double* sums,
                      double* scratch);
};

inline constexpr int kGaussiansInBlock = 32;

/// Each entry has kGaussiansInBlock values, of which the first `size` count.
struct GaussianBlock {
  const float* centres;
  const float* covariances;
  int dim;
  int size;
};

/// An interval on one axis, or a point. `width` is given since upper - lower would lose digits.
struct ObservedCell {
  int axis;
  float lower;
  float upper;
  float width;
};

/// A matrix in memory. The steps are the distances between neighbouring rows and columns.
template <class Real>
struct StridedOf {
  const Real* data;
  std::int64_t rows;
  std::int64_t cols;
  std::int64_t row_step;
  std::int64_t col_step;
};

using Strided = StridedOf<double>;

inline constexpr int kMostLevels = 32;
inline constexpr int kPottsChains = 32;
inline constexpr int kLevelMultiple = 32;

/// The levels of column i are numbered from first[i] to just below first[i + 1].
struct PottsTables {
  /// A row for each level, and then one of zeros. Each is padded to `stride`, a multiple of
  /// kLevelMultiple.
  const float* couplings;
  const float* fields;
  const int* first;
  int columns;
  int stride;
};

/// kPottsChains chains.
struct PottsBatch {
  /// Each is [column][chain]. A cell moves only where `free` is 1.
  std::int8_t* states;
  const std::int8_t* free;
  /// A row like those of the couplings for each chain.
  float* sums;
  std::uint32_t* bits;
};

struct KernelSet {
  Kernels single;
  Kernels full;
  SpinKernels spins;
  /// Sums over the combinations from `begin` up to `end`, which are multiples of kGridBundle.
  /// `energy` has a coefficient for each of the first axis's monomials.
  void (*sum_grid)(const TensorGrid&, const double* energy, int begin, int end, const GridSums&,
                   void* scratch);
  /// Replaces each of `count` values, a multiple of 8 and at most 0, by its exponential.
  void (*exponentiate)(double* values, int count);
  /// The weighted sum of each potential over `rounds` of draws.
  void (*weighted_sums)(const Program&, const double* draws, const double* weights, int rounds,
                        double* sums, void* scratch);
  /// Adds the staircase of `blocks` of draws to `sums`, [left][right]. `roots` are the weights'
  /// square roots. `scratch` is zeroed, and holds the table and a register for each product.
  void (*add_staircase)(const Staircase&, const double* draws, const double* roots, int blocks,
                        double* sums, void* scratch);
  StudentKernels student;
  /// The log probability of `count` cells under each Gaussian. `scratch` holds
  /// count (count + 5) / 2 entries.
  void (*observe_cells)(const GaussianBlock&, const ObservedCell*, int count,
                        float* log_probabilities, float* scratch);
  /// Adds the product to `result`, by columns. If `lower`, it may skip entries above the diagonal.
  void (*add_product)(const Strided& left, const Strided& right, bool lower, double* result);
  void (*add_float_product)(const StridedOf<float>&, const StridedOf<float>&, bool lower, float*);
  /// Adds the couplings of each chain's levels to its sums. A state of -1 adds nothing.
  void (*add_potts_sums)(const PottsTables&, const std::int8_t* states, float* sums);
  /// One Gibbs sweep, in which a level's logit is its field plus `power` times its sum.
  void (*sweep_potts)(const PottsTables&, float power, const PottsBatch&);
};

const KernelSet& portable_kernels();
const KernelSet& avx2_kernels();
const KernelSet& avx512_kernels();

}  // namespace pfcore
