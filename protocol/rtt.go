package protocol

import (
	"time"

	"shinar/protocol/wire"
)

// maxStampAge is the T of RFC 9616 section 3.3.
const maxStampAge = 3 * time.Minute

// An rtt measures the round-trip time to a neighbour (RFC 9616).
type rtt struct {
	stamped         bool
	origin, receive wire.Timestamp // of its last Hello, by its clock and ours
	measured        bool
	smoothed        time.Duration
}

func stamp(now time.Duration) wire.Timestamp { return wire.Timestamp(now / time.Microsecond) }

// elapsed fails if to is before from, or too long after.
func elapsed(from, to wire.Timestamp) (d time.Duration, ok bool) {
	d = time.Duration(to-from) * time.Microsecond
	return d, d <= maxStampAge
}

// measure takes a sample from the Hello and the IHU of one packet (section 3.2).
func (m *rtt) measure(now time.Duration, hello wire.Hello, ihu wire.IHU, decay int) {
	m.stamped, m.origin, m.receive = true, hello.Transmit, stamp(now)
	waited, fresh := elapsed(ihu.Origin, m.receive)
	held, sane := elapsed(ihu.Receive, hello.Transmit)
	if !ihu.Stamped || !fresh || !sane {
		return
	}
	sample := max(waited-held, 0)
	if !m.measured {
		m.measured, m.smoothed = true, sample
	}
	m.smoothed += (sample - m.smoothed) * time.Duration(decay) / 256
}

// penalty is what the delay adds to the link's cost (section 4.2).
func (m *rtt) penalty(c *Interface) wire.Metric {
	switch {
	case !c.Timestamps || !m.measured || m.smoothed <= c.RTTMin:
		return 0
	case m.smoothed >= c.RTTMax:
		return c.MaxRTTPenalty
	}
	return wire.Metric(time.Duration(c.MaxRTTPenalty) * (m.smoothed - c.RTTMin) / (c.RTTMax - c.RTTMin))
}
