package ubus

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func unhex(text string) []byte {
	octets, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return octets
}

func TestEncodeAndDecode(t *testing.T) {
	for text, octets := range map[string]string{
		`{}`:                "",
		`{"a":"hi"}`:        "8300000b 00016100 68690000",
		`{"ab":true}`:       "8700000d 00026162 00000000 01000000",
		`{"a":null}`:        "80000008 00016100",
		`{"a":-1}`:          "8500000c 00016100 ffffffff",
		`{"a":2147483647}`:  "8500000c 00016100 7fffffff",
		`{"a":2147483648}`:  "84000010 00016100 00000000 80000000",
		`{"a":0.5}`:         "88000010 00016100 3fe00000 00000000",
		`{"a":["",{}]}`:     "8100001c 00016100 83000009 00000000 00000000 82000008 00000000",
		`{"b":{"c":false}}`: "82000014 00016200 87000009 00016300 00000000",
	} {
		fields, err := Encode(json.RawMessage(text))
		if err != nil || !bytes.Equal(fields, unhex(octets)) {
			t.Errorf("Encode(%s) = %x, %v; want %s", text, fields, err, octets)
		}
		var got json.RawMessage
		if err := Fields(unhex(octets)).Decode(&got); err != nil || string(got) != text {
			t.Errorf("Decode(%s) = %s, %v; want %s", octets, got, err, text)
		}
	}
}

func TestEncodeRefuses(t *testing.T) {
	for name, v := range map[string]any{
		"an array":     []int{1},
		"a long value": map[string]string{"a": strings.Repeat("x", maxMessage)},
		"a long name":  map[string]int{strings.Repeat("x", 1<<16): 1},
	} {
		if _, err := Encode(v); err == nil {
			t.Errorf("%s was encoded", name)
		}
	}
}

func TestDecodeRefusesMalformedFields(t *testing.T) {
	deep, _ := Encode(json.RawMessage(strings.Repeat(`{"a":`, maxDepth+1) + "1" + strings.Repeat("}", maxDepth+1)))
	for name, fields := range map[string]Fields{
		"half a header":       unhex("8300"),
		"zero length":         unhex("83000000"),
		"length past the end": unhex("8300000d 00016100 68690000"),
		"name past the end":   unhex("83000008 00096100"),
		"no name":             unhex("0300000b 00016100 68690000"),
		"short integer":       unhex("8500000a 00016100 00010000"),
		"unknown type":        unhex("89000008 00016100"),
		"too deep":            deep,
	} {
		if err := fields.Decode(new(any)); !errors.Is(err, errMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// FuzzMessage reads a stream as the client does. Whatever decodes must survive
// being encoded and decoded again.
func FuzzMessage(f *testing.F) {
	transcript, _ := os.ReadFile(transcriptFile)
	for line := range strings.Lines(string(transcript)) {
		if line[0] == '<' || line[0] == '>' {
			f.Add(unhex(strings.TrimSpace(line[1:])))
		}
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		for in := bytes.NewReader(stream); ; {
			m, err := readMessage(in)
			if err != nil {
				return
			}
			var first, second any
			if err := m.data.Decode(&first); errors.Is(err, errMalformed) {
				continue
			} else if err != nil {
				t.Fatalf("not JSON: %v", err)
			}
			fields, err := Encode(first)
			if errors.Is(err, errTooLarge) {
				continue
			}
			if err := errors.Join(err, fields.Decode(&second)); err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(first, second); diff != "" {
				t.Fatal(diff)
			}
		}
	})
}
