package asbabeld

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shinar/agent/internal/system/state"
	"shinar/protocol/wire"
)

func expect(t *testing.T, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestParse(t *testing.T) {
	list := strings.Fields
	for args, want := range map[string]CommandLine{
		"-Dsg33123 -wH 2 a":    {Flags: list("D s g33123 w H2"), Interfaces: list("a")},
		"a -c x b -cy -":       {Files: list("x y"), Interfaces: list("a b -")},
		"-L -D -S -- -- -r -w": {Flags: list("L-D S--"), Interfaces: list("-r -w")},
		"-V -x":                {Version: true},
	} {
		got, err := Parse(list(args))
		expect(t, err, nil)
		expect(t, got, want)
	}
	got, err := Parse([]string{"-I", "", "a"})
	expect(t, []any{got, err}, []any{CommandLine{Flags: list("I"), Interfaces: list("a")}, nil})

	for args, want := range map[string]string{
		"-DY x":   "there is no option -Y",
		"-X x":    "-X belongs to re6st's own babeld, whose binary socket shinar does not have",
		"-P 1":    "-P belongs to Althea's own babeld, whose prices shinar does not have",
		"--debug": "there is no option --debug",
		"a -wg":   "option -g needs a value",
	} {
		if _, err := Parse(list(args)); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", args, err, want)
		}
	}
}

func put(t *testing.T, name, text string) {
	t.Helper()
	expect(t, os.WriteFile(name, []byte(text), 0o600), nil)
}

func content(name string) string {
	text, _ := os.ReadFile(name)
	return string(text)
}

func TestPidFile(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, text := range []string{strconv.Itoa(os.Getppid()), "notes", "0"} {
		put(t, "pid", text)
		_, err := WritePid("pid")
		expect(t, []any{err != nil, content("pid")}, []any{true, text})
	}

	const beyondAnyPid = "99999999\n"
	put(t, "pid", beyondAnyPid)
	remove, err := WritePid("pid")
	expect(t, []any{err, content("pid")}, []any{nil, strconv.Itoa(os.Getpid())})
	expect(t, remove(), nil)
	expect(t, content("pid"), "")

	put(t, "pid", "a successor's")
	expect(t, remove(), nil)
	expect(t, content("pid"), "a successor's")
}

func TestTwoDaemonsNeverShareAStateFile(t *testing.T) {
	t.Chdir(t.TempDir())
	first, releaseFirst := ClaimState("lib/state")
	second, releaseSecond := ClaimState("lib/state")
	releaseFirst()
	third, releaseThird := ClaimState("lib/state")
	releaseSecond()
	releaseThird()
	left, _ := os.ReadDir("lib")
	expect(t, []any{first, second, third, len(left)}, []any{"lib/state", "lib/state.1", "lib/state", 0})
}

func TestNothingIsMadeBesideADevice(t *testing.T) {
	t.Chdir(t.TempDir())
	expect(t, os.Symlink(os.DevNull, "null"), nil)
	own, release := ClaimState("null")
	defer release()
	all, _ := os.ReadDir(".")
	expect(t, []any{own, len(all)}, []any{"null", 1})
}

func TestConvertState(t *testing.T) {
	t.Chdir(t.TempDir())
	id := wire.RouterID{2, 0, 0, 0, 0, 0, 0, 1}
	for text, want := range map[string]wire.Seqno{"41\n": 42, "65535\n": 0, "02:00:00:00:00:00:00:01 7 1400000000\n": 8} {
		put(t, "state", text)
		expect(t, ConvertState("state", id), nil)
		expect(t, ConvertState("state", id), nil) // ours is left alone
		s, err := state.Load("state")
		expect(t, []any{s.RouterID, s.Seqno, err}, []any{id, want, nil})
	}
	put(t, "state", "65536\n")
	expect(t, []any{ConvertState("state", id), content("state")}, []any{nil, "65536\n"})
}

func TestHardwareID(t *testing.T) {
	addrs := map[int][]byte{1: make([]byte, 6), 2: {2, 9, 9, 9, 9, 9}, 3: {0, 1, 2, 3, 4, 5}, 4: {0, 9, 9, 9, 9, 9}}
	expect(t, hardwareID(addrs), wire.RouterID{2, 1, 2, 0xff, 0xfe, 3, 4, 5})
	expect(t, hardwareID(map[int][]byte{1: addrs[1], 2: addrs[2], 256: addrs[3]}), wire.RouterID{})
}
