// What the networks are fitted to. Each kernel writes the slope of the batch's mean loss by the last layer's output.
// An item is an example.

constexpr float MAX_LOG_ODDS = 30;  // keeps the odds within float32
constexpr float MAX_LOG_ROOT = 20;

// The classifier's cross-entropy. With the odds r of being real, an example is positive with the probability
// (r + c) / (1 + r + c), where c is its `by_chance`.
KERNEL slope_of_odds(int items, int step, const int* examples, int depth, const Layer* layers, const float* is_positive,
                     const float* by_chance, const float* activations, float* slopes) {
    FOR_EACH_ITEM(item, items) {
        const int example = examples[step * items + item], place = layers[depth - 1].output + (int)item * STRIP;
        const float odds = expf(clamp(activations[place], -MAX_LOG_ODDS, MAX_LOG_ODDS)), chance = by_chance[example];
        const float slope = odds / (1 + odds + chance) - is_positive[example] * odds / (odds + chance);
        if (lane() == 0) slopes[place] = slope / items;
    }
}

// The negative log likelihood of logistic errors, whose long tails forgive outliers, given that only values from `low`
// to `high` could be seen. Without that condition, a fit to a slice of a run would draw all peptides into it.
// With F the logistic function of (x - output) / error, the slope is F(low) + F(high) - 2 F(observed).
KERNEL slope_of_values(int items, int step, const int* examples, int depth, const Layer* layers, const float* observed,
                       float usual_error, float low, float high, const float* activations, float* slopes) {
    FOR_EACH_ITEM(item, items) {
        const int place = layers[depth - 1].output + (int)item * STRIP;
        const auto logistic = [&](float value) {
            return 1 / (1 + expf(clamp((activations[place] - value) / usual_error, -MAX_LOG_ODDS, MAX_LOG_ODDS)));
        };
        const float slope = logistic(low) + logistic(high) - 2 * logistic(observed[examples[step * items + item]]);
        if (lane() == 0) slopes[place] = slope / items;
    }
}

// 1 - cos(exp(output), roots) over a spectrum's measured ions. `roots` is [spectrum, MAX_CHAIN, kinds], and negative
// where an ion is not measured. One that was not seen is weak, not zero: it counts as `unseen_share` of its predicted
// height, or of the spectrum's weakest ion if that is lower.
KERNEL slope_of_spectra(int items, int step, const int* examples, const int* first_site, const Chain* chains, int depth,
                        const Layer* layers, const float* roots, int kinds, float unseen_share,
                        const float* activations, float* slopes) {
    struct Spectra {
        float predicted[MAX_CHAIN * 2 * SITE_IONS], target[MAX_CHAIN * 2 * SITE_IONS];
    };
    TEAM_SCRATCH(Spectra, spectra);
    FOR_EACH_ITEM(item, items) {
        const int example = examples[step * items + item], ions = (chains[example].length - 1) * kinds;
        const int first = layers[depth - 1].output + first_site[step * items + item] * STRIP;
        const auto place = [&](int ion) { return first + ion / kinds * STRIP + ion % kinds; };
        const float* seen = roots + (long long)example * MAX_CHAIN * kinds;
        float *predicted = spectra.predicted, *target = spectra.target;
        const auto dot = [&](const float* left, const float* right) {
            return sum(ions, [&](int i) { return left[i] * right[i]; }) + 1e-30f;
        };
        const auto normalise = [&](float* values) {
            const float per_length = 1 / sqrtf(dot(values, values));
            LANES(i, ions) values[i] *= per_length;
        };
        LANES(i, ions) {
            predicted[i] = expf(clamp(activations[place(i)], -MAX_LOG_ROOT, MAX_LOG_ROOT)) * one_if(seen[i] >= 0);
            target[i] = most(seen[i], 0.0f);
        }
        normalise(predicted);
        const float weakest = -maximum(ions, [&](int i) { return target[i] > 0 ? -target[i] : -1.0f; });
        const float height = dot(predicted, target);
        LANES(i, ions) target[i] = target[i] > 0 ? target[i] : unseen_share * least(predicted[i] * height, weakest);
        normalise(target);
        const float cosine = dot(predicted, target);
        LANES(i, ions) slopes[place(i)] = predicted[i] * (cosine * predicted[i] - target[i]) / items;
    }
}
