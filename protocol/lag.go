package protocol

import "time"

const (
	lagPeriod = time.Minute
	maxLag    = 5 * time.Second

	// congestedLag is more than an empty queue or a busy processor accounts for.
	congestedLag = 500 * time.Millisecond
)

// A lag remembers the longest that a neighbour has taken to answer a probe, in
// this period and the one before. The cause may be a full queue, a radio that
// holds frames, or a daemon that delays its Acknowledgments, as FRR does.
type lag struct {
	recent, earlier time.Duration
	periodEnd       time.Duration
}

func (l *lag) add(now, sample time.Duration) {
	if now >= l.periodEnd {
		*l = lag{earlier: l.peak(now), periodEnd: now + lagPeriod}
	}
	l.recent = max(l.recent, min(sample, maxLag))
}

func (l *lag) peak(now time.Duration) time.Duration {
	switch {
	case now < l.periodEnd:
		return max(l.recent, l.earlier)
	case now < l.periodEnd+lagPeriod:
		return l.recent
	}
	return 0
}

func (n *neighbour) noteLag(now, sample time.Duration) {
	n.probe.lag.add(now, sample)
	if n.iface.LinkQuality {
		n.iface.airtime.noteDelay(sample)
	}
}

// A probe's opaque value is probeFlag and the time at which it left, so that
// its answer tells the lag. The values without that flag belong to receipts.
const (
	probeFlag = 0x8000
	probeUnit = 10 * time.Millisecond
)

func probeOpaque(now time.Duration) uint16 { return uint16(now/probeUnit) | probeFlag }

func probeAge(now time.Duration, opaque uint16) time.Duration {
	return time.Duration((probeOpaque(now)-opaque)&^probeFlag) * probeUnit
}
