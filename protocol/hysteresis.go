package protocol

import (
	"time"

	"shinar/protocol/wire"
)

// flapPenalty is the least that a route's smoothed metric starts above its real
// one when it comes back, so that it has to stay up before it takes traffic.
const flapPenalty = 256

// smoothed returns the smoothed metric of RFC 8966 appendix A.3. It is worked
// out on demand from the last change, in integers: many routers have no FPU.
func (r *Router) smoothed(rt *route) wire.Metric {
	halfLife := r.config.SmoothingHalfLife
	if rt.smoothed == rt.metric || rt.metric == wire.Infinity || halfLife <= 0 {
		return rt.metric
	}
	elapsed := r.now - rt.smoothedAt.time()
	if elapsed >= 16*halfLife {
		return rt.metric
	}
	gap := (int64(rt.smoothed) - int64(rt.metric)) / (1 << (elapsed / halfLife))
	gap -= gap * int64(elapsed%halfLife) / int64(2*halfLife)
	return wire.Metric(int64(rt.metric) + gap)
}

// resmooth starts the smoothed metric toward a new real one.
func (r *Router) resmooth(rt *route, metric wire.Metric) {
	switch {
	case metric == wire.Infinity:
		return
	case rt.smoothed == 0:
		rt.smoothed = metric
	case rt.metric == wire.Infinity:
		rt.smoothed = metric.Add(max(metric, flapPenalty))
	default:
		rt.smoothed = r.smoothed(rt)
	}
	rt.smoothedAt = tickBefore(r.now)
}

// challenge sets rt against the current route, if there is one, and reports
// whether it wins by both metrics. If only time stands between them, it has the
// entry settled again later.
func (r *Router) challenge(ref entryRef, e *entry, rt, current *route) (wins bool) {
	if current == nil {
		return true
	}
	if rt.metric >= current.metric {
		return false
	}
	if r.smoothed(rt) < r.smoothed(current) || r.isDoubted(current) {
		return true
	}
	r.wake(ref, e, r.now+min(r.config.SmoothingHalfLife/8, time.Second))
	return false
}

func (r *Router) isDoubted(rt *route) bool { return r.neighbourOf(rt).probe.state == doubted }
