package uplink

import (
	"fmt"
	"slices"

	"shinar/agent/internal/clients/report"
)

// Status describes each uplink by the worse of its families, and a family by the
// best of its paths. It also tells what the state alone does not show.
func (m *Monitor) Status() (uplinks []report.Uplink, attention []report.Attention) {
	for _, u := range m.uplinks {
		s := report.Uplink{Name: u.Name, Device: u.device, State: report.UplinkDown, Checks: u.Checks}
		for _, f := range families() {
			shown := filter(u.checks, func(c *check) bool { return f.hasPrefix(c.src) && !c.private && u.judge(c) != Superseded })
			state := u.stateOf(shown)
			if state == report.UplinkDark { // A family that is dark for certain has the last word.
				s.NeverAnswered = !u.isProven(f) && (s.NeverAnswered || s.State != report.UplinkDark)
			}
			s.State = worse(s.State, state)
			for _, c := range shown {
				if !slices.Contains(s.Sources, c.src) {
					s.Sources = append(s.Sources, c.src)
				}
				item, ok := u.diagnose(c, state)
				if ok && !slices.Contains(attention, item) {
					attention = append(attention, item)
				}
			}
		}
		uplinks = append(uplinks, s)
	}
	return uplinks, attention
}

func (u *uplink) stateOf(checks []*check) report.UplinkState {
	state := report.UplinkDown
	for _, c := range checks {
		switch verdict := u.judge(c); {
		case verdict == Down:
		case verdict == Working:
			return report.UplinkUp
		case c.streak > 0:
			state = report.UplinkChecking
		case state == report.UplinkDown:
			state = report.UplinkDark
		}
	}
	return state
}

// worse ranks "down" lowest: a link need not have both families.
func worse(a, b report.UplinkState) report.UplinkState {
	order := []report.UplinkState{report.UplinkDown, report.UplinkUp, report.UplinkChecking, report.UplinkDark}
	return order[max(slices.Index(order, a), slices.Index(order, b))]
}

// diagnose tells of a path that cannot be probed, or is dark while its family works.
func (u *uplink) diagnose(c *check, family report.UplinkState) (item report.Attention, ok bool) {
	if err := c.trouble(); err != nil {
		return report.Attention{
			Kind: report.KindUplinkUnchecked, Subject: u.Name,
			Cause:    "Its checks cannot be sent: " + err.Error() + ".",
			NextStep: "Mend that, or remove them. Until then shinar cannot tell whether this ISP works.",
		}, true
	}
	if family != report.UplinkUp || u.judge(c) != Dark || c.streak > 0 {
		return item, false
	}
	which := "from " + c.src.String()
	if c.way.Gateway.IsValid() {
		which += " through " + c.way.Gateway.String()
	}
	return report.Attention{
		Kind: report.KindUplinkDark, Subject: u.Name,
		Cause:    fmt.Sprintf("Echo requests %s go unanswered, so that default route is not used. The uplink's others work.", which),
		NextStep: "Check that the ISP still carries this prefix by this gateway, or remove the route. It comes back by itself.",
	}, true
}
