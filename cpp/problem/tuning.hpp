// Every tuned constant of the search and its moves. docs/benchmarks.md names the problems that they
// were tuned on. Lengths are in a space's scales, and n is the number of variables.
#pragma once

#include <array>

#include "base/types.hpp"

namespace pfcore::tuning {

constexpr double kRoundingInValue = 1e-15;  // relative changes that are only rounding
constexpr double kRoundingInPlace = 1e-13;
constexpr double kSlowGain = 1e-4;  // a relative gain that only the final answer is worth
constexpr Index kIterationsBetweenRepeats = 3;
constexpr Index kMostRoundsInAnIteration = 30;
constexpr Index kFilterBudget = 100;  // times n + 1: sizes samples where a run has no budget
constexpr Index kMostVariablesWithProducts = 20;  // beyond, a full quadratic costs too much
constexpr double kPointsForATerm = 1.1;

namespace space {
constexpr double kWideRatio = 100;     // upper over lower bound, from which logarithms are tried
constexpr double kLinearBelow = 0.01;  // of the scale, where the lower bound is zero
constexpr double kLogScale = 5;        // in logarithms, where the bounds give no scale
constexpr double kLeastWholeScale = 3;
constexpr double kRoundingOvershoot = 1.5;  // of a step's radius
// Constraints.
constexpr double kConstraintStep = 1e-6;  // of their differences
constexpr Index kProjections = 12;
constexpr double kFirstMargin = 1e-4;  // of the breach, by which a projection aims inside
constexpr int kHalvings = 30;          // of the way back to an allowed point, if that fails
constexpr double kInset = 1.5;         // in steps
constexpr Index kRandomStarts = 300;
}  // namespace space

namespace whitening {
constexpr double kShareOfBudget = 0.15;  // for the covariance at the leading minimum
constexpr double kShareOfRest = 0.3;
constexpr Index kRepeatsForAnOutput = 30;  // which is enough
constexpr Index kLeastRepeats = 4;
constexpr double kCrowding = 0.25;  // shrinkage with as many outputs as repeats
constexpr double kLeastShrinkage = 1e-4;
}  // namespace whitening

namespace noise {
constexpr double kRounding = 1e-14;     // repeats this close agree
constexpr double kTwoSidedShare = 0.2;  // of outliers on the rarer side, for noise with no mean
constexpr double kOftenAgree = 0.25;    // share of agreeing repeats that marks noise in jumps
constexpr Index kJumpsToJudge = 5;
constexpr double kAlikeJumps = 2;      // largest jump over least, for yes-or-no noise
constexpr double kJumpMemory = 20;     // jumps over which their variance is averaged
constexpr double kCalmGaps = 5;        // usual gaps with no outlier, after which they are over
constexpr double kQuietShare = 0.1;    // the quantile of the residuals' noise that counts as quiet
constexpr double kLoudness = 5;        // times that, beyond which a residual is weighed down
constexpr double kRoughLoudness = 30;  // the same where variances rest on a few repeats
constexpr double kClearResidual = 3;   // standard errors from zero
constexpr double kPairingHelps = 0.3;  // share of the variance that common seeds may leave
}  // namespace noise

// The moves.

namespace user_map {
constexpr Index kProbation = 10;  // here and below: iterations before a move can be judged
constexpr Index kStalls = 10;     // iterations in a row with no gain, after which it has stopped
}  // namespace user_map

namespace evolution {
constexpr double kFirstWidth = 0.2;
constexpr double kWidestStart = 0.35;
constexpr double kLongestStep = 1;
constexpr double kRareWholeStep = 5;  // times their number: sets whole variables' least deviation
constexpr double kMostBreadth = 64;   // times the usual generation, for a bold newcomer
constexpr Index kProbation = 6;       // and n more
// Luck is the share of a rank that is due to noise.
constexpr double kLuckMemory = 8;  // repeats
constexpr Index kFirstRepeats = 4;
constexpr Index kCompared = 16;  // recent values that a repeat is ranked among
constexpr double kLuckToMirror = 0.01;
constexpr double kLuckFloor = 0.1;  // the generation grows between these two
constexpr double kLuckFull = 0.7;
constexpr double kSizeForBudget = 0.7;  // up to this times the budget's root
constexpr double kAveraging = 0.5;      // of the old estimate that is kept at full luck
constexpr double kMostLuckForSurrogate = 0.3;
constexpr double kMostLuckWithOutliers = 0.5;
constexpr Index kStageGrowth = 2;  // of the evaluations in a generation while the surrogate fails
// A surprise is a value so far out that it is evaluated again.
constexpr double kSurprise = 8;  // interquartile ranges
constexpr double kFreeSurprises = 6;
constexpr double kSurpriseShare = 0.02;  // of the evaluations, beyond those
// Stopping.
constexpr double kSlowSpread = 1e-8;  // relative spread of values that counts as flat
constexpr double kScenarioSpread =
    1e-5;  // the same under one seed, whose minimum is not the mean's
constexpr double kSlowWidth = 1e-7;
constexpr Index kFlatGenerations = 4;
constexpr double kGenerationsInAStretch = 4;
constexpr double kLuckToStop = 0.5;  // above it, fewer flat stretches end the move
constexpr Index kFlatStretches = 1;
constexpr Index kFlatStretchesWithoutLuck = 5;
constexpr double kHeavy = 1.8;    // deviation over robust deviation, from which ranks beat means
constexpr double kVeryHeavy = 4;  // the same late in a run
constexpr double kShareForMeans = 0.4;      // of the budget: what counts as late
constexpr double kHeavyAgainstGain = 0.02;  // milder noise never swamps means
// What may be left to gain, in spreads of a generation's values and falls between stretches.
constexpr double kHopeInSpreads = 6;
constexpr double kSettledDrift = 0.003;
constexpr double kLeftInSpreads = 1;
constexpr double kExactLeftInSpreads = 10;
constexpr double kLeftInFalls = 0.2;
constexpr double kRegionInDeviations = 1.5;  // handed to a regression
}  // namespace evolution

namespace surrogate {
constexpr double kMemory = 2;       // points kept for each term
constexpr double kBestWeight = 20;  // of the best point over the worst
constexpr Index kTested = 15;       // latest points whose order it must get right,
constexpr double kAgreement = 0.8;  // to this rank correlation
constexpr double kReach = 1;        // of its optimum, in typical steps
// With outliers.
constexpr double kInlierShare = 0.75;
constexpr double kLowFence = 2;  // interquartile ranges below the lower quartile
constexpr Index kRobustPasses = 2;
constexpr double kDoubted = 3;     // robust deviations at which a point's weight is halved
constexpr double kBelieved = 0.3;  // least root weight of a point that tests it
}  // namespace surrogate

namespace trend {
constexpr double kShareOfRun = 0.15;  // the length of a stretch
constexpr Index kLongest = 2000;
constexpr double kClearFall = 1;       // in standard errors of a rank test,
constexpr double kLeastEffect = 0.12;  // and in deviations of one value
}  // namespace trend

namespace differences {
// The change that a step aims for: in multiples of the noise, and as a share of the outputs.
constexpr double kAboveNoise = 6;
constexpr double kShare = 1e-5;
constexpr double kScalarAboveNoise = 4;
constexpr double kScalarShare = 1e-7;
// The step itself.
constexpr double kFirstStep = 0.01;
constexpr double kFirstExactStep = 1e-5;
constexpr double kShortestStep = 1e-8;
constexpr double kLongest = 0.2;
constexpr double kLongestInABox = 0.05;
constexpr double kMostChange = 100;  // from one try to the next
constexpr Index kAttempts = 3;
}  // namespace differences

namespace descent {
constexpr double kFirstRadius = 0.3;
constexpr double kWidestStart = 1;
constexpr Index kMostTrials = 8;     // on one derivative
constexpr Index kLongestLadder = 9;  // of radii tried at once
constexpr Index kStalls = 3;
constexpr double kSlowGainInAValley = 1e-7;
constexpr double kNoiseMemory = 0.4;  // of the old variances that a repeat keeps
constexpr double kFewOutputsNoiseMemory = 0.7;
constexpr double kSuddenFall = 100;  // of the variance, beyond which the old one is dropped
constexpr double kHopeInGains = 4;
constexpr double kLeftInHopes = 25;
constexpr double kTestedStep = 1e-3;  // the longest whose gain counts as evidence
constexpr double kUnresolved = 1e-6;  // of that, below which a step is rounding
}  // namespace descent

namespace residuals {
constexpr Index kProbation = 2;
constexpr double kPoorShare = 0.25;  // of the expected gain, below which the radius shrinks,
constexpr double kGoodShare = 0.6;   // and above which it grows
constexpr double kGrowth = 2;
constexpr double kShrinkInNoise = 1.4;
constexpr double kLongest = 10;
constexpr double kLongestInABox = 0.5;
constexpr double kWorthwhileGain = 0.1;       // relative, for another step on an updated Jacobian
constexpr Index kMostCorrections = 3;         // that bend a step back into its valley
constexpr double kClearMiss = 4;              // in variances of the noise, for one to be tried
constexpr double kLongestCorrection = 0.75;   // of the step
constexpr double kGainWithoutBending = 0.02;  // relative, above which Gauss-Newton does alone
constexpr double kClearBending = 0.2;         // of its curvature
constexpr double kRegionInSteps = 1.5;        // of the differences, handed to a regression
}  // namespace residuals

namespace quasi_newton {
constexpr Index kProbation = 3;
constexpr double kGrowth = 4;  // of the radius over an accepted step
}  // namespace quasi_newton

namespace approximation {
constexpr Index kProbation = 20;
constexpr Index kIterationsBetweenRepeats = 8;
constexpr double kDifference = 0.1;
constexpr double kPairedDifference = 0.02;
constexpr double kExactDifference = 1e-6;
constexpr double kDifferenceDecay = 0.101;  // Spall's exponent
constexpr double kFirstGain = 0.07;
constexpr double kPerturbationGain =
    0.15;  // more, since a random direction is only partly downhill
constexpr double kLongestStep = 0.25;
constexpr double kMemory = 4;         // weighs iteration t as t^3 in the path's averages
constexpr double kRecentRate = 0.15;  // of the short averages
constexpr double kTravelling = 0.65;  // their mean over their root mean square,
constexpr double kRewind = 0.8;       // beyond which a clock runs back by this
constexpr double kClearGradient = 4;  // the squared score of the long average,
constexpr double kSlowRewind = 0.97;  // and the same for that
constexpr double kPinned = 1e-3;      // scatter below which a variable is at rest
constexpr double kHope = 4;           // in gains over one scatter
constexpr double kRegionInScatters = 3;
}  // namespace approximation

namespace regression {
constexpr double kFadeAt = 1.7;   // squared radius at which a sample has half its weight
constexpr double kSurplus = 1.3;  // samples for each term
constexpr double kPairedSurplus = 1.8;
constexpr double kPointsForCubic = 2;
constexpr double kLeastFreedom = 0.1;  // share of the samples
constexpr double kRidge = 1e-3;
constexpr double kLeastCrossPrior = 0.1;  // in variances of the estimates
constexpr double kLeastCubicPrior = 0.1;
constexpr double kClearShape = 5;  // squared standard errors
// Huber's estimate.
constexpr Index kRobustPasses = 12;
constexpr double kClip = 1.3;
constexpr double kClippedVariance = 1.6;  // makes up for the clipping in its errors
}  // namespace regression

namespace bowl {
constexpr double kDoubt = 1;  // curvature that is added, in errors of the slope
constexpr double kScalarDoubt = 1.2;
constexpr Index kIterations = 20;
constexpr double kPrecision = 1e-3;  // of the radius
// The gain left is a quantile over draws of the gradient.
constexpr Index kDraws = 40;
constexpr double kConfidence = 0.8;
constexpr double kCurvatureErrors = 1;  // taken off the curvature
constexpr double kFarthest = 0.5;
constexpr double kFarWhole = 1.5;  // a relaxed step beyond which rounding may hide a gain
constexpr double kFewEvents = 3;   // errors double where this many misses make up the variance
}  // namespace bowl

namespace surface {
// Sampling.
constexpr Index kLeastBatch = 10;
constexpr Index kMostBatch = 1000;
constexpr Index kBatchesInBudget = 45;
constexpr double kDepth = 0.6;  // of the radius, how far inside the rim points may lie
constexpr double kRepeatShare = 0.2;
constexpr Index kPairsInAScenario = 2;
// Memory.
constexpr Index kSamplesForATerm = 8;
constexpr Index kBatchesKept = 30;
constexpr Index kMostEntries = 10'000'000;
constexpr double kNoiseMemory = 2;  // batches
constexpr double kFewOutputsNoiseMemory = 5;
constexpr double kOutlier = 6;            // robust deviations
constexpr double kLeastOutliers = 0.002;  // share of the misses, for a robust fit to be tried
constexpr double kClearShift = 3;         // standard errors, by which outliers move the mean
// The plane that parts failures from values.
constexpr double kEdgeReach = 1.5;  // radii
constexpr Index kEdgePasses = 12;
constexpr double kEdgeRidge = 1e-3;
constexpr double kMisplacedShare = 0.3;  // of the failures, beyond which there is no plane
constexpr double kEdgeMargin = 1;        // in log odds
// The centre's step, in radii.
constexpr double kLeastReach = 0.3;
constexpr double kLastReach = 0.4;
constexpr double kTravelling = 0.7;
constexpr double kAnchorPull = 0.3;
// The region's size. Misfit is the scatter about the fit over that of repeats.
constexpr double kFirstRegion = 0.02;
constexpr double kFirstRegionForJumps = 0.2;
constexpr double kWholeExtent = 1.4;  // the least along a whole-numbered variable,
constexpr double kWholeExtentForRootN = 0.45;
constexpr double kFineExtent = 3;  // and that from which it is like any other
constexpr double kNarrowest = 1e-13;
constexpr double kWidest = 2;
constexpr double kScalarWidest = 0.5;
constexpr double kPairedWidest = 0.15;  // on common seeds, width adds bias but no precision
constexpr double kMisfit = 1.15;        // aimed for
constexpr double kScalarMisfit = 1.25;
constexpr Index kSamplesForAnExcuse = 40;  // of one large miss
constexpr Index kMostExcused = 4;
constexpr double kMostShrink = 0.7;
constexpr double kMostGrowth = 1.2;
constexpr double kMostGrowthTravelling = 1.4;
constexpr double kClearAsymmetry = 3;  // standard errors, from which it shrinks
constexpr double kPairedRise = 0.3;    // to the rim in deviations, which is enough on common seeds
constexpr double kBlindMisfit = 1.5;   // below it, a fit that shows no shape grows
constexpr double kBlindGrowth = 2;     // by at least this
// Its shape: exponents on the bending and the misses along each axis.
constexpr double kEvening = 0.0833;
constexpr double kAvoiding = 0.25;
constexpr double kBendingFloor = 1;  // times the bending that noise alone would show
}  // namespace surface

// The search.

namespace scales {
constexpr Index kLeastBudget = 20;   // times n + 1, for scales to be tested at all
constexpr double kFelt = 5;          // deviations of the noise
constexpr double kLeastBlur = 1e-7;  // of the outputs, which stands in where there is none
constexpr Index kGrowingRounds = 13;
constexpr double kFactor = 10;
constexpr double kMostGrowth = 1000;  // times a start that is not zero
constexpr double kWidestBox = 1e8;    // times the start: in a narrower box they may cross it
constexpr double kSaturated = 0.6;    // of the effect of a longer step, which then adds nothing
constexpr double kLogFactor = 2;      // for a variable that is a logarithm, up to
constexpr double kLongestInLogs = 20;
constexpr double kFirstShrink = 1e-3;
constexpr double kMuchOfEffect = 0.2;
constexpr Index kShrinkingRounds = 8;
constexpr double kShrinkFactor = 30;
}  // namespace scales

namespace founding {
constexpr Index kRepeatsInBudget = 80;  // here and below, "in budget" is what divides it
constexpr Index kMostRepeats = 8;
constexpr Index kRepeatsIfExact = 2;
constexpr double kPairingStep = 0.03;      // over which common seeds are tried
constexpr double kNearlyAdditive = 0.003;  // of the variance left by them,
constexpr double kAdditiveStep = 0.3;      // over this step too
}  // namespace founding

namespace newcomers {
constexpr double kLeastReach = 0.1;  // of a redrawn coordinate, evenly in its logarithm
constexpr double kMostReach = 4;
constexpr int kLongestRun = 3;         // of neighbouring coordinates redrawn together
constexpr Index kExtraCandidates = 4;  // beyond n
}  // namespace newcomers

namespace search {
constexpr double kDistinct = 0.03;  // places nearer than this are one
constexpr Index kStepsInBudget = 400;
constexpr Index kNoisyStepsInBudget = 40;
constexpr Index kBatchesInANoisyStep = 6;
constexpr Index kNoisyShare = 4;  // times n + 4: the least share for a noisy scalar
}  // namespace search

namespace weighing {
constexpr double kErrorOfAMedian = 1.5;  // over that of a mean of the core
constexpr Index kShareOverRepeats = 10;
constexpr Index kLeastRepeats = 3;
constexpr Index kMostRepeats = 30;
constexpr double kPatience = 0.08;  // share of the budget at which a laggard's errors are halved
}  // namespace weighing

namespace breeding {
// Shares of the budget that are kept for polishing. It is all of it where noise is what is left.
constexpr double kExactPolish = 0.2;
constexpr double kPolish = 0.6;
constexpr double kScalarPolishInABox = 0.45;
constexpr double kResidualPolishInABox = 0.15;
constexpr double kShareForEvidence = 0.3;  // of which this goes to a regression
constexpr double kStrongNoise = 0.05;      // of the gain so far
constexpr double kNearZero = 8;            // residuals over their noise
constexpr double kNearZeroInABox = 2;
// Who stays.
constexpr double kHopeless = 0.05;  // of the largest weight
constexpr double kExactTwins = 0.005;
constexpr Index kMostMinima = 12;
// Newcomers. A step here is n + 1 evaluations.
constexpr double kStepsForAPlace = 200;
constexpr double kScalarStepsForAPlace = 1000;
constexpr double kMostPlaces = 32;
constexpr Index kBatchStepsForAPlace = 6;  // of a batch that one particle is given
constexpr Index kScalarBatchStepsForAPlace = 8;
constexpr double kFastGain = 0.08;  // relative: a leader that gains this keeps them out
// Their chances: to take the parent's coordinates, the second move, and most of the parent's point.
constexpr double kInheritance = 0.6;
constexpr double kSecondMove = 0.3;
constexpr double kRecombination = 0.6;
constexpr double kScalarRecombination = 0.4;
// Dampings.
constexpr Index kLadderLength = 8;
constexpr double kStepsForBreadth = 200;  // each doubling of these allows twice the breadth
constexpr double kRecombinedDamping = 4;
constexpr double kReliefDamping = 20;  // of a move that takes over from a stuck one
constexpr double kAveragingDamping = 2;
// The run-off.
constexpr double kRunOffErrors = 3;
constexpr Index kMostContenders = 4;
constexpr Index kRunOffsInBudget = 200;
constexpr Index kLeastRunOff = 3;
constexpr Index kMostRunOff = 30;
}  // namespace breeding

namespace answer {
constexpr Index kVerdictsInBudget = 50;
constexpr Index kLeastRepeats = 2;
constexpr Index kMostRepeats = 100;
constexpr Index kMostFinalists = 3;
constexpr double kRivalErrors = 2;       // within which a rival is a finalist
constexpr double kDisplacingErrors = 2;  // by which it must win
constexpr double kBelyingRatio = 2;      // of the fresh cost to the fitted one, and in its errors
constexpr double kBelyingErrors = 10;
constexpr Index kWorthGoingOn = 8;  // times n + 1 evaluations left
// Probes of a function without noise, most useful length first. A lower one must gain both shares.
inline constexpr std::array kProbeLengths{1e-4, 1e-6, 1e-2, 1e-9};
constexpr Index kProbesInBudget = 15;
constexpr double kWorstSlopeError = 0.01;  // relative, that their Jacobian is taken to have
constexpr double kClearGain = 1e-7;
constexpr double kClearShareOfRise = 1e-4;
// The threshold on the gain left, as shares of what docs/search.md lists.
constexpr double kNegligible = 1e-5;
constexpr double kExactNegligible = 1e-6;
constexpr double kShareOfProbedRise = 0.01;
constexpr double kShareOfNoise = 0.3;
constexpr double kShareOfShape = 0.05;
}  // namespace answer

}  // namespace pfcore::tuning
