// Confirming without noise: the fit only suggests points, and their values decide. Where no
// quadratic describes the function, as at a kink, a search that needs no derivatives must agree.
#pragma once

#include "search/confirm.hpp"

namespace pfcore {

class ExactConfirm : public Confirm {
 public:
  ExactConfirm() = default;
  ExactConfirm(SearchState& state, const Vector& x, const Matrix& guess = {});

  Kind kind() const override { return Kind::kExactConfirm; }

 private:
  std::unique_ptr<Phase> take_news(SearchState& state) override;
  std::unique_ptr<Phase> take_points(SearchState& state) override;
  std::unique_ptr<Phase> take_trials(SearchState& state) override;
  std::unique_ptr<Phase> conclude(SearchState& state, const GainLeft& left, bool falling) override;
};

}  // namespace pfcore
