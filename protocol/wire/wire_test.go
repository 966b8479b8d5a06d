package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

var (
	sender = netip.MustParseAddr("fe80::1")
	testID = RouterID{1, 2, 3, 4, 5, 6, 7, 8}
)

const (
	idTLV      = "060a 0000 0102030405060708 "
	nextHopTLV = "0706 0100 c0000201 "
)

func key(text string) Key {
	dst, src, specific := strings.Cut(text, " from ")
	if !specific {
		return Plain(netip.MustParsePrefix(dst))
	}
	return Key{netip.MustParsePrefix(dst), netip.MustParsePrefix(src)}
}

func packet(t testing.TB, body string) []byte {
	t.Helper()
	b, err := hex.DecodeString("2a020000" + strings.ReplaceAll(body, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	CloseBody(b)
	return b
}

// message is the field of p that holds its current TLV.
func message(p *Parser) any {
	switch p.Type {
	case TypeAckRequest:
		return p.AckRequest
	case TypeAck:
		return p.AckRequest.Opaque
	case TypeHello:
		return p.Hello
	case TypeIHU:
		return p.IHU
	case TypeUpdate:
		return p.Update
	case TypeRouteRequest:
		return p.RouteRequest
	}
	return p.SeqnoRequest
}

func parse(packet []byte, legacy bool) (messages []any, err error) {
	p := Parser{Legacy: legacy}
	if err := p.Reset(packet, sender); err != nil {
		return nil, err
	}
	for p.Next() {
		messages = append(messages, message(&p))
	}
	return messages, p.Err()
}

func build(legacy bool, messages ...any) []byte {
	b := Builder{Legacy: legacy}
	b.Reset(sender)
	for _, m := range messages {
		before := b.Len()
		switch m := m.(type) {
		case AckRequest:
			b.AckRequest(m)
		case uint16:
			b.Ack(m)
		case Hello:
			b.Hello(m)
		case IHU:
			b.IHU(m)
		case Update:
			b.Update(m)
		case Key:
			b.RouteRequest(m)
		case SeqnoRequest:
			b.SeqnoRequest(m)
		}
		if b.Len()-before > MaxTLVSize {
			panic(fmt.Sprint(m, " exceeds MaxTLVSize"))
		}
	}
	return b.Bytes()
}

func update(k string, nextHop netip.Addr) Update {
	return Update{Key: key(k), RouterID: testID, Seqno: 1, Interval: 1600, NextHop: nextHop}
}

func TestVectors(t *testing.T) {
	v4 := netip.MustParseAddr("192.0.2.1")
	request := SeqnoRequest{key("2001:db8::/32 from fd00::/8"), testID, 7, 64}
	for _, c := range []struct {
		name     string
		legacy   bool
		body     string
		messages []any
	}{
		{"ack request and ack", false, "0206 0000 1234 0064  0302 1234", []any{AckRequest{0x1234, 100}, uint16(0x1234)}},
		{"unicast hello", false, "0406 8000 0005 0190", []any{Hello{Unicast: true, Seqno: 5, Interval: 400}}},
		{"timestamps", false, "040c 0000 0005 0190 0304 00000009  " +
			"0518 0300 0060 04b0 0000000000000001 0308 00000002 00000003", []any{
			Hello{Seqno: 5, Interval: 400, Stamped: true, Transmit: 9}, IHU{sender, 96, 1200, true, 2, 3}}},
		{"wildcard IHU", false, "0506 0000 0060 04b0", []any{IHU{Rxcost: 96, Interval: 1200}}},
		{"source-specific default", false, idTLV + "0813 0280 0000 0640 0001 0000 8007 30 20010db80001", []any{
			update("::/0 from 2001:db8:1::/48", sender)}},
		{"IPv4 source", false, idTLV + nextHopTLV + "0810 0180 0000 0640 0001 0000 8004 18 c00002", []any{
			update("0.0.0.0/0 from 192.0.2.0/24", v4)}},
		{"compression", false, idTLV + "0810 0280 3000 0640 0001 0000 20010db80001  080b 0280 3005 0640 0001 0000 02", []any{
			update("2001:db8:1::/48", sender), update("2001:db8:2::/48", sender)}},
		{"IPv4 via IPv6", false, idTLV + "080b 0400 0800 0640 0001 0000 0a", []any{update("10.0.0.0/8", sender)}},
		{"wildcards", false, "080a 0000 0000 0640 0000 ffff  0902 0000", []any{
			Update{Metric: Infinity, Interval: 1600, NextHop: sender}, Key{}}},
		{"seqno request", false, "0a16 0220 0007 4000 0102030405060708 20010db8 8002 08 fd", []any{request}},
		{"legacy update", true, idTLV + "0d10 0230 0000 0640 0001 0000 20010db80001", []any{
			update("::/0 from 2001:db8:1::/48", sender)}},
		{"legacy route request", true, "0e08 022008 20010db8 fd", []any{request.Key}},
		{"legacy seqno request", true, "0f13 0220 0007 4008 0102030405060708 20010db8 fd", []any{request}},
	} {
		t.Run(c.name, func(t *testing.T) {
			want := packet(t, c.body)
			if got := build(c.legacy, c.messages...); !bytes.Equal(got, want) {
				t.Errorf("built %x, want %x", got, want)
			}
			if got, err := parse(want, c.legacy); err != nil || !slices.Equal(got, c.messages) {
				t.Errorf("parsed %v, %v; want %v", got, err, c.messages)
			}
		})
	}
	if got, want := build(true, Key{}), packet(t, "0902 0000 0e03 000000"); !bytes.Equal(got, want) {
		t.Errorf("legacy wildcard request is %x, want %x", got, want)
	}
}

func TestOddPackets(t *testing.T) {
	const defaultRoute = "0200 0000 0640 0001 0000 "
	flagged := update("2001:db8::102:304:506:708/128", sender)
	for _, c := range []struct {
		name, body string
		err        error
		messages   []any
	}{
		{"padding and unknown TLVs", "00 0102 0000 e001 ff 0302 0001", nil, []any{uint16(1)}},
		{"legacy TLV on a standard link", idTLV + "0d10 0230 0000 0640 0001 0000 20010db80001", nil, nil},
		{"optional sub-TLV", idTLV + "080e" + defaultRoute + "00 7001 ff", nil, []any{update("::/0", sender)}},
		{"mandatory sub-TLV still sets state",
			"081c 02c0 8000 0640 0001 0000 20010db8000000000102030405060708 f000  080a 0200 8010 0640 0001 0000",
			nil, []any{flagged}},
		{"bits past the length", idTLV + "080b 0200 0400 0640 0001 0000 2f", nil, []any{update("2000::/4", sender)}},
		{"surplus source octets", idTLV + "080f" + defaultRoute + "8003 08 fd ff",
			nil, []any{update("::/0 from fd00::/8", sender)}},
		{"short timestamp", "040a 0000 0005 0190 0302 0009", nil, []any{Hello{Seqno: 5, Interval: 400}}},
		{"AE 4 in an IHU", "050a 0400 0060 04b0 c0000201", nil, nil},
		{"unknown AE", idTLV + "080a 0900 0000 0640 0001 0000", nil, nil},
		{"no router-id", "080a" + defaultRoute, errRouterID, nil},
		{"no IPv4 next hop", idTLV + "080a 0100 0000 0640 0001 0000", errNextHop, nil},
		{"no default prefix", idTLV + "080a 0200 0801 0640 0001 0000",
			errNoDefault, nil},
		{"default prefix of another AE", idTLV + "080b 0180 0800 0640 0001 ffff 0a 080a 0400 0801 0640 0001 0000", errNoDefault, []any{
			Update{Key: key("10.0.0.0/8"), RouterID: testID, Seqno: 1, Metric: Infinity, Interval: 1600}}},
		{"finite wildcard", idTLV + "080a 0000 0000 0640 0001 0000", errWildcard, nil},
		{"wildcard with a length", "0902 0008", errPrefixLength, nil},
		{"wildcard with a source", "0906 0000 8002 08 fd", errSource, nil},
		{"two sources", idTLV + "0812" + defaultRoute + "8002 08 fd 8002 08 fc", errSource, nil},
		{"empty source", idTLV + "080d" + defaultRoute + "8001 00", errSource, nil},
		{"short source", idTLV + "080e" + defaultRoute + "8002 10 fd", errTruncated, nil},
		{"IPv4 source too long", "090a 0100 8006 21 0000000000", errPrefixLength, nil},
		{"hop count zero", "0a0e 0200 0007 0000 0102030405060708", errHopCount, nil},
		{"a bad TLV spares the next", "0402 0000 0302 0001", errTruncated, []any{uint16(1)}},
		{"TLV past the body", "0302 0001 0406 00", errTruncated, []any{uint16(1)}},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := parse(packet(t, c.body), false)
			if !errors.Is(err, c.err) || !slices.Equal(got, c.messages) {
				t.Errorf("parsed %v, %v; want %v, %v", got, err, c.messages, c.err)
			}
		})
	}
}

func TestFraming(t *testing.T) {
	for _, bad := range [][]byte{{}, {42, 2, 0}, {41, 2, 0, 0}, {42, 3, 0, 0}, {42, 2, 0, 1}} {
		if _, err := parse(bad, false); err == nil {
			t.Errorf("accepted %x", bad)
		}
	}
	trailing := AppendTLV(packet(t, ""), TypeAck, []byte{0, 1})
	if got, err := parse(trailing, false); got != nil || err != nil {
		t.Errorf("read %v, %v from the trailer", got, err)
	}
	for size := headerLen; size < 600; size++ {
		padded := Pad(packet(t, ""), size)
		CloseBody(padded)
		if got, err := parse(padded, false); len(padded) != size || got != nil || err != nil {
			t.Fatalf("padding to %d gave %d octets, %v, %v", size, len(padded), got, err)
		}
	}
}

func TestUpdatesSurviveCompression(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prefix := func(ae encoding) netip.Prefix {
		var r raw
		for i := range r {
			r[i] = byte(random.IntN(8) / 7 * random.IntN(256))
		}
		return netip.PrefixFrom(ae.addr(r), random.IntN(ae.bits()+1)).Masked()
	}
	hops := []netip.Addr{sender, netip.MustParseAddr("2001:db8::9"), netip.MustParseAddr("192.0.2.1")}
	for round := range 500 {
		var want []any
		for range 20 {
			ae, hop := aeIPv6, hops[random.IntN(2)]
			if random.IntN(2) == 0 {
				ae, hop = aeIPv4, hops[random.IntN(3)]
			}
			k := Plain(prefix(ae))
			if random.IntN(2) == 0 {
				k.Src = prefix(ae)
			}
			want = append(want, Update{k, RouterID{byte(1 + random.IntN(2))}, 3, 4, 5, hop})
		}
		legacy := round%2 == 0
		if got, err := parse(build(legacy, want...), legacy); err != nil || !slices.Equal(got, want) {
			t.Fatalf("round %d: got %v, %v; want %v", round, got, err, want)
		}
	}
}

// FuzzParser holds that whatever is accepted can be said again, unchanged.
func FuzzParser(f *testing.F) {
	f.Add(build(false, Hello{Stamped: true}, IHU{Address: sender, Interval: 1},
		update("10.0.0.0/8 from 10.1.0.0/16", sender)), false)
	f.Add(build(true, update("::/0 from fd00::/8", sender), SeqnoRequest{key("fd00::/8"), testID, 1, 2}, Key{}), true)
	f.Fuzz(func(t *testing.T, data []byte, legacy bool) {
		messages, _ := parse(data, legacy)
		for _, m := range messages {
			if u, ok := m.(Update); ok && u.Metric == Infinity {
				continue // its router-id and next hop mean nothing
			}
			if got, err := parse(build(false, m), false); err != nil || len(got) != 1 || got[0] != m {
				t.Fatalf("%v came back as %v, %v", m, got, err)
			}
		}
	})
}

// FRR and babeld 1.8 forget every default prefix at a Prefix flag that they cannot apply.
func TestIPv4ViaIPv6SetsNoDefaultPrefix(t *testing.T) {
	got := build(false, update("fd00:1::/32", sender), update("10.0.1.0/24", sender), update("10.0.2.0/24", sender),
		update("fd00:2::/32", sender))
	want := packet(t, idTLV+"080e 0280 2000 0640 0001 0000 fd000001 080d 0400 1800 0640 0001 0000 0a0001 "+
		"080d 0400 1800 0640 0001 0000 0a0002 080b 0280 2003 0640 0001 0000 02")
	if !bytes.Equal(got, want) {
		t.Errorf("built %x, want %x", got, want)
	}
}
