#include "study/loss.hpp"

namespace pfcore {

Loss::Loss(const std::string& name, double scale) : scale_(scale) {
  const std::vector<std::string> names{"linear", "soft_l1", "huber", "cauchy", "arctan"};
  const auto found = std::find(names.begin(), names.end(), name);
  require(found != names.end(), "there is no loss called ", name);
  kind_ = static_cast<Kind>(found - names.begin());
}

Vector Loss::apply(const Vector& residuals) const {
  if (!robust()) return residuals;
  Eigen::ArrayXd z = squares_of(residuals);
  if (kind_ == Kind::kSoftL1) z = 2 * z / ((1 + z).sqrt() + 1);
  if (kind_ == Kind::kHuber) z = (z <= 1).select(z, 2 * z.sqrt() - 1);
  if (kind_ == Kind::kCauchy) z = z.log1p();
  if (kind_ == Kind::kArctan) z = z.atan();
  return scale_ * residuals.array().sign() * z.sqrt();
}

Vector Loss::undo(const Vector& shortened) const {
  if (!robust()) return shortened;
  Eigen::ArrayXd rho = squares_of(shortened);
  if (kind_ == Kind::kSoftL1) rho *= 1 + rho / 4;
  if (kind_ == Kind::kHuber) rho = (rho <= 1).select(rho, (rho + 1).square() / 4);
  if (kind_ == Kind::kCauchy) rho = rho.min(690.0).expm1();
  if (kind_ == Kind::kArctan) rho = rho.min(kPi / 2).tan();
  return scale_ * shortened.array().sign() * rho.sqrt();
}

Vector Loss::weights(const Vector& residuals) const {
  const Eigen::ArrayXd z = squares_of(residuals);
  if (kind_ == Kind::kSoftL1) return (1 + z).rsqrt();
  if (kind_ == Kind::kHuber) return z.max(1.0).rsqrt();
  if (kind_ == Kind::kCauchy) return (1 + z).inverse();
  if (kind_ == Kind::kArctan) return (1 + z.square()).inverse();
  return Vector::Ones(z.size());
}

Vector Loss::slopes(const Vector& residuals) const {
  const Eigen::ArrayXd shortened = apply(residuals);
  return (shortened == 0).select(1, weights(residuals).array() * residuals.array() / shortened);
}

Matrix Loss::linearised(Matrix rows, const Matrix& central) const {
  if (!robust() || central.rows() == 0) return rows;
  const Vector level =
      undo(central.reshaped()).reshaped(central.rows(), central.cols()).colwise().mean();
  const Vector shortened = apply(level);
  const Vector own = slopes(level);
  for (auto row : rows.rowwise()) row = shortened + own.cwiseProduct(undo(row) - level);
  return rows;
}

}  // namespace pfcore
