// The one list of features: the kernels index results by it, and Python reads the names and descriptions here.
// A weighted mean counts each fragment by the square root of its library intensity. Intensities are in units of the
// run's noise floor, and mass errors in units of the tolerance. Osprey's 21 come first.

enum Feature {
    fragment_coelution_sum,  // sum of the pairwise correlations of the top 6 fragments within the peak's bounds
    fragment_coelution_max,  // the highest of those correlations
    n_coeluting_fragments,  // how many of the top 6 have a positive mean correlation
    peak_apex,  // log intensity of the summed fragments at the apex
    peak_area,  // log of the summed fragment areas
    peak_sharpness,  // mean fall of the elution profile per peak sigma, from the apex to the bounds
    xcorr,  // Comet-style cross-correlation of the apex scan with the library's fragments
    consecutive_ions,  // longest run of consecutive b or y ions in the apex scan
    explained_intensity,  // log share of the apex scan's intensity that the fragments explain
    mass_accuracy_deviation_mean,  // mean fragment mass error, weighted by signal
    abs_mass_accuracy_deviation_mean,  // mean absolute error of the fragments' masses
    rt_deviation,  // apex less expected RT, in SDs of the calibration
    abs_rt_deviation,  // its absolute value
    ms1_precursor_coelution,  // correlation of the monoisotopic MS1 trace with the elution profile
    ms1_isotope_cosine,  // cosine of the MS1 isotopes M-1 to M+2 with the expected envelope
    median_polish_cosine,  // cosine of the median polish's fragment effects with the library
    median_polish_residual_ratio,  // share of the signal that the median polish leaves unexplained
    sg_weighted_xcorr,  // xcorr over the apex and two scans each side, with Savitzky-Golay weights
    sg_weighted_cosine,  // library cosine over the same scans
    median_polish_min_fragment_r2,  // the worst fragment's R squared under the median polish
    median_polish_residual_correlation,  // mean pairwise correlation of the median polish's residuals
    cwt_score,  // the consensus wavelet score that picked the peak
    cwt_margin,  // that score less the best other peak's
    cwt_cosine,  // cosine of the fragments' wavelet coefficients with the library
    cwt_contrast,  // log ratio of the consensus at the apex to its mean over the RT window
    shape_correlation,  // weighted mean correlation of the fragments with a Gaussian peak
    shape_correlation_squares,  // sum of the squares of those correlations that are positive
    profile_shape,  // correlation of the elution profile with a Gaussian peak
    peak_width,  // log ratio of the peak's width to the run's usual width
    scan_balance,  // lesser over greater signal of odd and even scans; low if only one staggered window has it
    apex_scatter,  // weighted mean distance of the fragments' centres from the peak's, in peak sigmas
    best_correlation,  // weighted mean correlation with the smoothed best fragment, over a fixed window
    best_correlation_tight,  // the same at 0.45 of the mass tolerance
    best_correlation_tightest,  // the same at 0.2 of the mass tolerance
    best_correlation_minor,  // mean of those correlations over the fragments after the top 6
    pair_correlation,  // weighted mean pairwise correlation of all fragments over the fixed window
    pair_correlation_squares,  // log sum of the squares of those correlations that are positive
    correlation_weighted,  // weighted mean correlation of each fragment with the others' weighted sum
    n_correlated,  // how many fragments follow that sum, counted softly
    library_cosine,  // cosine of the square roots of the fragments' heights with the library's
    library_cosine_linear,  // the same without the square roots
    library_cosine_coeluting,  // the same with each height scaled by its fragment's shape correlation
    library_cosine_sustained,  // the same with only the height that both odd and even scans show
    cosine_mean,  // mean over the peak of each scan's library cosine
    cosine_spread,  // its standard deviation
    amplitude,  // log height that the top fragment should have, by a robust fit of the library's spectrum
    intensity_misfit,  // weighted mean absolute log ratio of the fragments' heights to that fit
    missing_signal,  // sum of the squared log ratios of fragments below the fit
    excess_signal,  // sum of the squared log ratios of fragments above the fit
    presence,  // weighted share of the peak's scans in which a fragment is seen
    n_present,  // how many fragments are seen at the peak, counted softly
    n_sustained,  // how many are seen in both odd and even scans and have the peak's shape, counted softly
    heavy_ion_evidence,  // that count with each fragment weighted by its m/z: heavy ones match less often by chance
    y_ion_evidence,  // that count over the y ions
    surprise,  // log odds of the matched points against chance, given how often each trace has signal
    surprise_fitted,  // the same, counting a fragment only as far as the fit expects it, and missing ones against
    background,  // weighted mean share of the RT window's scans in which a fragment's trace has signal
    signal_to_background,  // weighted mean log ratio of a fragment's height to its level over the RT window
    point_mass_error,  // mean absolute mass error of the single points of the peak
    weighted_mass_error,  // root mean square of the fragments' errors, weighted by signal
    heavy_correlation,  // weighted mean correlation of the fragments' M+1 traces with the elution profile
    heavy_shortfall,  // weighted mean log ratio by which M+1 traces fall short of their expected height
    light_correlation,  // weighted mean correlation of the fragments' M-1 traces with the elution profile
    light_share,  // weighted share of fragments that look like the isotope of a coeluting ion at M-1
    ms1_shape,  // correlation of the monoisotopic MS1 trace with a Gaussian peak
    ms1_correlation_tight,  // its correlation with the best fragment at 0.45 of the mass tolerance
    ms1_heavy_1_correlation,  // correlation of the M+1 MS1 trace with the elution profile
    ms1_heavy_2_correlation,  // the same for M+2
    ms1_light_correlation,  // the same for M-1
    ms1_light_ratio,  // log ratio of M-1 to M
    ms1_heavy_ratio,  // log ratio of M+1 to its expected height
    ms1_height,  // log height of the monoisotopic MS1 trace
    ms1_to_ms2,  // log ratio of that height to the fragments' amplitude
    ms1_presence,  // share of the peak's scans with a monoisotopic MS1 signal
    ms1_mass_error,  // mass error of the monoisotopic MS1 trace
    ms1_point_mass_error,  // mean absolute mass error of its single points; 1 without signal
    ms1_heavy_mass_error,  // the same for M+1
    precursor_mz,  // in thousands; this and the next four are the same for a decoy as for its target
    precursor_charge,  // charge
    peptide_length,  // log of the number of residues
    rt_rarity,  // squared distance of the library RT from those of the calibrants, in their SDs; tells in short runs
    library_breadth,  // sum of the fragments' weights: high if many fragments are intense
    scan_noise,  // log noise floor of the apex scan
    missed_cleavages,  // K and R before the last residue; this and the next two are the same for a decoy too
    spare_charge,  // charge less the number of basic sites
    modified_residues,  // how many residues but cysteine are modified
    mobility_deviation,  // the peak's ion mobility less the expected one, in SDs; this and the next eight are 0 without
    abs_mobility_deviation,  // its absolute value; 1 if no mobility is expected
    mobility_votes,  // log of the fragments' votes for that mobility
    mobility_margin,  // share by which the votes for any other mobility fall short of those
    mobility_surprise,  // log evidence of the points that fit in time, mass and mobility, given how often a trace has any
    mobility_agreement,  // weighted mean share of a fragment's signal that lies close to the peak's mobility
    mobility_scatter,  // weighted mean distance of the fragments' mobilities from the peak's; 1 for one not seen
    mobility_point_error,  // mean distance of the single points from the peak's mobility
    ms1_mobility_error,  // distance of the precursor's mobility in MS1 from the peak's; 1 without signal
    ladder_y_evidence,  // sum of the squared positive correlations of the y ions that the assay leaves out
    ladder_b_evidence,  // the same for b ions
    ladder_double_evidence,  // the same for doubly charged ions, of precursors above 2+
    ladder_coverage,  // mean over the cleavage sites of the best such evidence of any ion, the assay's included
    ladder_complements,  // sum over the sites of the lesser of the b and y evidence
    FEATURES
};
