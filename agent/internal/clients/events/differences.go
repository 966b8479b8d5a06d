package events

import (
	"iter"

	"shinar/agent/internal/clients/report"
)

// differences yields the items that are new or changed, as they are now, and then
// those that are gone, as they were.
func differences[T any, K comparable](was, now []T, key func(T) K, same func(T, T) bool) iter.Seq2[report.Action, T] {
	return func(yield func(report.Action, T) bool) {
		gone := make(map[K]T, len(was))
		for _, item := range was {
			gone[key(item)] = item
		}
		for _, item := range now {
			old, known := gone[key(item)]
			delete(gone, key(item))
			if known && same(old, item) {
				continue
			}
			action := report.Add
			if known {
				action = report.Change
			}
			if !yield(action, item) {
				return
			}
		}
		for _, item := range was {
			if _, isGone := gone[key(item)]; isGone && !yield(report.Remove, item) {
				return
			}
		}
	}
}
