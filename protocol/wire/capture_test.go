package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

const captures = "../../../shared/reference/captures"

// TestCaptures holds the parser to tcpdump's decoding of real traffic.
func TestCaptures(t *testing.T) {
	if _, err := os.Stat(captures); err != nil {
		t.Skip("no folder of packet captures beside the repository")
	}
	decoded := regexp.MustCompile(
		`(?m)^\s+(?:Hello seqno (\d+)|IHU (\S+)|Update\S* (\S+ metric \d+ seqno \d+)|Seqno Request .* for (\S+))`)
	for capture, decoding := range map[string]string{
		"babel.pcap": "babel1v.out", "babel_auth.pcap": "babel_auth.out",
		"babel_rtt.pcap": "babel_rtt.out", "babel_rfc6126bis.pcap": "babel_rfc6126bis.out",
	} {
		var want []string
		for _, m := range decoded.FindAllStringSubmatch(string(readCapture(t, decoding)), -1) {
			want = append(want, m[1]+m[2]+m[3]+m[4])
		}
		if got := describeCapture(t, capture); len(got) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got\n%q\nwant\n%q", capture, got, want)
		}
	}
	if got := describeCapture(t, "babel_pad1.pcap"); len(got) != 4 {
		t.Errorf("babel_pad1.pcap: got %q, want two Hellos and two Updates", got)
	}
}

func readCapture(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join(captures, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func describeCapture(t *testing.T, name string) (lines []string) {
	data := readCapture(t, name)
	linkHeader := map[uint32]int{1: 14, 101: 0, 113: 16}[binary.LittleEndian.Uint32(data[20:])]
	for data = data[24:]; len(data) > 0; {
		end := 16 + int(binary.LittleEndian.Uint32(data[8:]))
		ip := data[16+linkHeader : end]
		data = data[end:]
		var p Parser
		if ip[6] != 17 || p.Reset(ip[48:], netip.AddrFrom16([16]byte(ip[8:]))) != nil {
			continue
		}
		for p.Next() {
			switch m := message(&p).(type) {
			case Hello:
				lines = append(lines, fmt.Sprint(m.Seqno))
			case IHU:
				lines = append(lines, m.Address.String())
			case Update:
				lines = append(lines, fmt.Sprintf("%v metric %d seqno %d", m.Key, m.Metric, m.Seqno))
			case SeqnoRequest:
				lines = append(lines, m.Key.String())
			}
		}
		if p.Err() != nil {
			t.Errorf("%s: %v", name, p.Err())
		}
	}
	return lines
}
