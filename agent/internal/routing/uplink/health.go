package uplink

import "time"

const (
	probeInterval = time.Second
	// retryInterval follows a probe that went unanswered, so that it takes nine
	// losses in a row, and not three, to make a link dark.
	retryInterval = 250 * time.Millisecond
	// darkAfter is the silence that makes a link dark. The failure may have
	// begun up to probeInterval before the silence did.
	darkAfter = 3 * time.Second
	// forgiveAfter is how long a link must work for its outages to be forgotten.
	forgiveAfter = 10 * time.Minute
)

// holds says how long a dark link must answer before it is trusted again, after
// its first outage, its second, and so on.
var holds = [...]time.Duration{8 * time.Second, 12 * time.Second, 30 * time.Second, time.Minute, 2 * time.Minute}

// health judges one address family of one link by rounds of probes. It adds up
// the rounds' lengths and reads no clock, so a stall of the daemon is never
// taken for the ISP's silence. The zero value trusts the link, as a daemon that
// restarts must if it is to lose no packet.
type health struct {
	dark    bool
	silence time.Duration // since the last round that was answered
	streak  time.Duration // since the last silence of darkAfter ended
	outages int           // not yet forgiven
}

// round returns how long to wait for an answer to the next probe.
func (h *health) round() time.Duration {
	if h.silence > 0 && h.silence < darkAfter {
		return retryInterval
	}
	return probeInterval
}

// observe ends a round.
func (h *health) observe(answered bool) {
	length := h.round()
	if answered || h.streak > 0 {
		h.streak = min(h.streak+length, forgiveAfter)
	}
	if !answered {
		h.silence = min(h.silence+length, darkAfter)
		if h.silence == darkAfter {
			h.fail()
		}
		return
	}
	h.silence = 0
	if h.dark && h.streak >= holds[h.outages-1] {
		h.dark = false
	}
	if h.streak == forgiveAfter {
		h.outages = 0
	}
}

func (h *health) fail() {
	h.streak = 0
	if !h.dark {
		h.dark, h.outages = true, min(h.outages+1, len(holds))
	}
}
