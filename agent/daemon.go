package agent

import (
	"cmp"

	"shinar/agent/internal/clients/report"
)

// daemon is the agent as other goroutines see it.
type daemon struct{ a *agent }

var _ report.Daemon = daemon{}

func (d daemon) Status() (doc report.Status, err error) {
	err = d.a.call(func() { doc = d.a.status() })
	return doc, err
}

func (d daemon) Interfaces() (doc report.Interfaces, err error) {
	err = d.a.call(func() { doc.Interfaces = d.a.describeInterfaces() })
	return doc, err
}

func (d daemon) Neighbours() (doc report.Neighbours, err error) {
	err = d.a.call(func() { doc.Neighbours = d.a.describeNeighbours() })
	return doc, err
}

func (d daemon) Routes(filter report.RouteFilter, cursor report.Cursor) (doc report.Routes, err error) {
	err = d.a.call(func() { doc = d.a.routes(filter, cursor) })
	return doc, err
}

func (d daemon) Explain(p report.Packet) (report.Explanation, error) {
	var evidence report.Evidence
	if err := d.a.call(func() { evidence = d.a.evidence(p) }); err != nil {
		return report.Explanation{}, err
	}
	return report.Explain(evidence), nil
}

func (d daemon) Reload() (doc report.Reloaded, err error) {
	stopped := d.a.call(func() { doc, err = d.a.reload() })
	return doc, cmp.Or(err, stopped)
}

func (d daemon) AddInterface(name string, options []string) (err error) {
	stopped := d.a.call(func() { err = d.a.addInterface(name, options) })
	return cmp.Or(err, stopped)
}

func (d daemon) FlushInterface(name string) (err error) {
	stopped := d.a.call(func() { err = d.a.flushInterface(name) })
	return cmp.Or(err, stopped)
}

func (d daemon) Subscribe(topics report.Topics) *report.Subscription {
	return d.a.events.feed.Subscribe(topics)
}
