package lans

import (
	"maps"
	"slices"
	"time"

	"shinar/agent/internal/clients/report"
)

const (
	// retryDelay follows a Write or a send that has failed.
	retryDelay = 5 * time.Second
	// failureShown is how long one needs attention, if it does not come again.
	failureShown = 4 * retryDelay
)

type failure struct {
	err error
	at  time.Duration
}

// Failed takes the error of a Write or a send on one of the LANs, and reports whether it is new.
func (t *Table) Failed(now time.Duration, ifindex int, err error) (news bool) {
	maps.DeleteFunc(t.failures, func(_ int, f failure) bool { return now >= f.at+failureShown })
	last, known := t.failures[ifindex]
	t.failures[ifindex] = failure{err, now}
	t.due = min(t.due, now+retryDelay)
	return !known || last.err.Error() != err.Error()
}

// Attention tells of hosts that go untold, and of the lost sources that no uplink of ours accounts for.
func (t *Table) Attention(now time.Duration) []report.Attention {
	var items []report.Attention
	for _, d := range t.deprecations {
		told := slices.ContainsFunc(items, func(a report.Attention) bool { return a.Subject == d.Source.String() })
		if !told && (d.Reason == report.LossNoDefaultRoute || d.Reason == report.LossGatewayDead) {
			items = append(items, report.SourceLost(d))
		}
	}
	for _, l := range t.lans {
		if f, ok := t.failures[l.Index]; ok && now < f.at+failureShown {
			items = append(items, report.HostsUntold(l.Name, f.err))
		}
		// A link that speaks Babel may have no hosts.
		if l.Settings.Passive && len(l.assignments) > 0 && !l.advertised {
			items = append(items, report.NobodyAdvertises(l.Name))
		}
	}
	return items
}
