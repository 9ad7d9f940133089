// What is known of a user's function before it is called: bounds, scales, integers and constraints.
#pragma once

#include <functional>

#include "study/loss.hpp"
#include "study/objective.hpp"

namespace pfcore {

/// A scale that was guessed from the start is taken to be right within this factor.
constexpr double kTrustInScale = 1000;

struct FunctionTraits {
  bool has_residuals = false;
  bool has_derivative = false;
  bool takes_seeds = false;
};

struct FunctionProblem {
  Box bounds;
  /// A first guess at the size of each variable's range.
  Vector scale;
  FunctionTraits traits;
  /// The integer variables. Their bounds are integers too.
  Mask whole = Mask::Constant(scale.size(), false);
  /// The variables that are already logarithms of the user's own.
  Mask logarithmic = Mask::Constant(scale.size(), false);
  /// The variables whose scale was given by the user, not guessed.
  Mask scale_given = Mask::Constant(scale.size(), false);
  /// Optional. Gives a row of constraint values for each row of points; feasible ones are <= 0.
  std::function<RowMatrix(const RowMatrix&)> excess = {};
  /// A feasible point, once one has been found.
  Vector anchor = {};

  /// The integer variables that are categories, in no order. Their bounds begin at zero.
  Mask unordered = Mask::Constant(scale.size(), false);
  /// On the means of the first of an evaluation's `others`.
  Box limits = {};
  Loss loss = {};

  Index dim() const { return bounds.size(); }
  /// The number of each category's levels, and zero for other variables.
  Vector levels() const { return unordered.select(bounds.upper.array() + 1, 0); }
  /// No local optimiser can follow limits or categories, so an emulator selects the answer.
  bool needs_selection() const { return limits.size() > 0 || unordered.any(); }

  void validate() const {
    require(dim() > 0 && bounds.upper.size() == dim() && scale.size() == dim() &&
                whole.size() == dim() && logarithmic.size() == dim() &&
                scale_given.size() == dim() && unordered.size() == dim() && scale.allFinite() &&
                (scale.array() > 0).all(),
            "bounds, integrality and x_scale must have an entry for each variable");
  }

  Objective objective() const { return Objective(traits.has_residuals); }

  Vector rounded(const Vector& x) const { return whole.select(x.array().round(), x); }

  bool has_limited(const Vector& others) const {
    return others.size() >= limits.size() && others.head(limits.size()).allFinite();
  }

  bool same_whole_numbers(const Vector& a, const Vector& b) const {
    return a.size() == b.size() && !(whole && a.array() != b.array()).any();
  }

  /// For each row, whether it meets the constraints.
  Mask met_by(const RowMatrix& points) const {
    if (!excess || points.rows() == 0) return Mask::Constant(points.rows(), true);
    return (excess(points).array() <= 0).rowwise().all();
  }
};

}  // namespace pfcore
