package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"shinar/internal/testbed"
	"shinar/protocol/wire"
)

// A tally counts Babel frames by what they carry, such as "multicast Hello IHU".
type tally map[string]volume

type volume struct{ packets, octets float64 }

var tlvNames = map[wire.Type]string{
	wire.TypeAckRequest: "AckRequest", wire.TypeAck: "Ack", wire.TypeHello: "Hello", wire.TypeIHU: "IHU",
	wire.TypeUpdate: "Update", wire.TypeRouteRequest: "RouteRequest", wire.TypeSeqnoRequest: "SeqnoRequest",
}

func (t tally) add(f testbed.Frame) {
	if f.Babel() != nil {
		label := contents(f)
		t[label] = volume{t[label].packets + 1, t[label].octets + float64(len(f.Data))}
	}
}

func contents(f testbed.Frame) string {
	datagram, _ := f.UDP()
	var p wire.Parser
	if p.Reset(datagram.Payload, datagram.Src.Addr()) != nil {
		return "malformed"
	}
	names := map[string]bool{}
	for p.Next() {
		if name, ok := tlvNames[p.Type]; ok {
			names[name] = true
		}
	}
	cast := "unicast "
	if f.Multicast() {
		cast = "multicast "
	}
	return cast + strings.Join(slices.Sorted(maps.Keys(names)), " ")
}

func (t tally) total() (sum volume) {
	for _, v := range t {
		sum = volume{sum.packets + v.packets, sum.octets + v.octets}
	}
	return sum
}

// table lists the counts, each divided by per.
func (t tally) table(per float64) string {
	var lines []string
	for _, label := range slices.Sorted(maps.Keys(t)) {
		lines = append(lines, fmt.Sprintf("    %8.3f packets %8.1f octets  %s", t[label].packets/per, t[label].octets/per, label))
	}
	return strings.Join(lines, "\n")
}
