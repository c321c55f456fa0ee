"""The rhythm of a control error: how long it remembers, and whether it cycles."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import ifft, irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from loopid.arrays import Floats, Ints
from loopid.reports.performance import Oscillation
from loopid.signals.series import block_means, quantile

# In samples. A faster cycle cannot be told from noise that alternates.
SHORTEST_PERIOD = 3.5
# Fewer cycles than this are not looked for.
FEWEST_CYCLES = 4
# Drift is what remains after averaging over this many of the spectrum's strongest period.
DRIFT_PERIODS = 3
# The strongest period may be a harmonic, up to this one.
HIGHEST_HARMONIC = 3.5
# The period is the first peak of the autocorrelation that comes within this share of the highest.
NEARLY_HIGHEST = 0.6
# A cycle is regular if the autocorrelation comes back this far after a period. A well-tuned loop
# makes its noise ring to about 0.2.
RHYTHM = 0.4
# With few cycles chance comes back further: by up to this, over the root of their number.
CHANCE_RHYTHM = 1.7
# A cycle matters if it is this share of the error's variance.
SMALLEST_SHARE = 0.25
# White noise lowers the autocorrelation, which is allowed for down to this share. Any further, and
# its own chance wiggles would be magnified into a rhythm.
LEAST_COLOURED = 0.75
# Crests are found after averaging over this share of a period, and lie beyond this many
# deviations, so that noise does not split one.
SMOOTHING, CREST_HEIGHT = 0.25, 0.4
# The band around the cycle's frequency, as a share of it, in which a loop's resonance would show.
BAND = 0.3
# A harmonic counts from this share of the fundamental's power, where a triangle's third has 0.012,
# and from this many times the power of the noise around it.
HARMONIC_POWER, HARMONIC_PEAK = 0.003, 30.0


@dataclass(frozen=True)
class Cycle:
    """The strongest rhythm of a signal, which may be too weak to call an oscillation."""

    period: float  # In samples.
    wave: Floats  # The signal without its drift.
    rhythm: float  # The wave's autocorrelation after one period, with white noise set aside.
    swing: float  # How far the autocorrelation falls below zero within that period.
    share: float  # Of the signal's variance.

    @property
    def count(self) -> float:
        return len(self.wave) / self.period

    @property
    def is_regular(self) -> bool:
        least = max(RHYTHM, CHANCE_RHYTHM / np.sqrt(self.count))
        return self.rhythm >= least and self.share >= SMALLEST_SHARE

    @property
    def depth(self) -> float:
        """How strongly the whole signal swings back, from 0 to 1, whether or not it keeps time."""
        return self.swing * float(np.sqrt(self.share))

    def crests(self) -> Ints:
        """The sample at which each cycle peaks."""
        smooth = uniform_filter1d(self.wave, max(round(SMOOTHING * self.period), 1))
        clear = np.flatnonzero(np.abs(smooth) > CREST_HEIGHT * smooth.std())
        is_high = smooth[clear] > 0
        edges = clear[np.flatnonzero(np.diff(is_high)) + 1]
        lobes = pairwise(edges)
        return np.array([a + smooth[a:b].argmax() for a, b in lobes if smooth[a] > 0], np.int64)

    def steadiness(self) -> float:
        """The share of the power near the cycle's frequency that one sinusoid explains."""
        wave = block_means(self.wave, pace := max(int(self.period / 12), 1))
        size = next_fast_len(32 * len(wave), real=True)
        taper = np.hanning(len(wave)) ** 0.5
        power = np.abs(rfft(wave * taper, size)) ** 2
        centre = size * pace / self.period
        band = power[int((1 - BAND) * centre) : int((1 + BAND) * centre) + 1]
        return float(band.max() / band.sum() * size * (taper @ taper) / taper.sum() ** 2)

    def unevenness(self) -> float:
        """The deviation of the cycle's size over its mean; 0.5 for noise that rings."""
        wave = block_means(self.wave, pace := max(int(self.period / 12), 1))
        spectrum = rfft(wave)
        is_near = np.abs(np.arange(len(spectrum)) * self.period / pace / len(wave) - 1) < 0.5
        edge = round(self.period / pace)
        size = np.abs(ifft(spectrum * is_near, len(wave)))[edge:-edge]
        return float(size.std() / size.mean())

    def has_corners(self) -> bool:
        """Whether it has a clear second or third harmonic, as what follows a switch does."""
        power = np.abs(rfft(self.wave * np.hanning(len(self.wave)))) ** 2
        bands = (
            power[int((order - BAND) * self.count) : int((order + BAND) * self.count) + 1]
            for order in (1, 2, 3)
        )
        first, *others = (band for band in bands if len(band))
        return any(
            band.max() > max(HARMONIC_POWER * first.max(), HARMONIC_PEAK * np.median(band))
            for band in others
        )

    def report(self, step: float) -> Oscillation:
        gaps = np.diff(self.crests())
        scatter = max(float(gaps.std()), 0.5) if len(gaps) > 1 else self.period
        smooth = uniform_filter1d(self.wave, max(round(SMOOTHING * self.period / 2), 1))
        return Oscillation(
            period=self.period * step,
            amplitude=(quantile(smooth, 0.95) - quantile(smooth, 0.05)) / 2,
            share=min(max(self.share, 0.0), 1.0),
            regularity=self.period / (3 * scatter),
        )


def autocorrelation(signal: Floats) -> Floats:
    """About zero, up to half of the signal's length. The signal must not be all zero."""
    count = len(signal)
    size = next_fast_len(count + count // 2 + 1, real=True)
    spectrum = rfft(signal, size)
    sums = irfft(spectrum.real**2 + spectrum.imag**2, size)[: count // 2]
    return np.asarray(sums / sums[0] * count / (count - np.arange(count // 2)))


def memory(correlation: Floats) -> int:
    """Samples in which a signal loses two thirds of its likeness, with white noise set aside."""
    faded = correlation[1:] < correlation[1] / 3
    return int(faded.argmax()) + 1 if faded.any() else len(correlation)


def strongest_cycle(signal: Floats) -> Cycle | None:
    centred = signal - signal.mean()
    if len(signal) < 2 * FEWEST_CYCLES * SHORTEST_PERIOD or not centred.any():
        return None
    size = next_fast_len(2 * len(signal), real=True)
    spectrum = rfft(centred, size)
    power, bins = spectrum.real**2 + spectrum.imag**2, np.arange(len(spectrum))
    lowest, highest = round(FEWEST_CYCLES * size / len(signal)), int(size / SHORTEST_PERIOD)
    # Weighted a little towards quick cycles, which a slow drift would otherwise hide.
    top = lowest + int((uniform_filter1d(power, 5) * bins**0.5)[lowest:highest].argmax())
    strongest = size / np.average(
        bins[top - 3 : top + 4], weights=power[top - 3 : top + 4] + 1e-300
    )
    wave = centred - uniform_filter1d(centred, round(DRIFT_PERIODS * strongest), mode="reflect")
    correlation = autocorrelation(wave)
    smooth = uniform_filter1d(correlation[1:], max(round(strongest / 16) | 1, 1), mode="nearest")
    reach = smooth[: round(min(HIGHEST_HARMONIC * strongest, len(signal) / FEWEST_CYCLES * 1.1))]
    trough = int((reach < 0).argmax())
    if not reach[trough] < 0 or reach[trough:].max() <= 0:
        return None
    first = trough + int((reach[trough:] >= NEARLY_HIGHEST * reach[trough:].max()).argmax())
    peak = first + int(reach[first : first + max(round(strongest / 2), 1)].argmax())
    period = strongest if abs(peak + 1 - strongest) <= 1 else peak + 1.0
    coloured = min(max(correlation[1] / np.cos(2 * np.pi / max(period, 8)), LEAST_COLOURED), 1.0)
    return Cycle(
        period=float(period),
        wave=wave,
        rhythm=float(reach[peak] / coloured),
        swing=float(-reach[: peak + 1].min() / coloured),
        share=float(np.sqrt(reach[peak] * coloured) * (wave @ wave) / (centred @ centred)),
    )
