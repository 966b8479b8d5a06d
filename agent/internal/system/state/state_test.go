package state

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"syscall"
	"testing"

	"shinar/protocol/wire"
)

var sample = State{
	RouterID: wire.RouterID{2, 0, 0, 0, 0, 0, 0, 7}, Seqno: 65535, Forwarding: true,
	HelloSeqnos: map[int]wire.Seqno{3: 9}, Sysctls: map[string]string{"ipv4/conf/all/rp_filter": "1"},
}

// firstVersion is a file from another boot, with a field of some later release.
const firstVersion = `shinar-state 1 f0f9a7c4
{"router_id":[2,0,0,0,0,0,0,7],"seqno":65535,"boot_id":"another","forwarding":true,"hello_seqnos":{"3":9},"sysctls":{"ipv4/conf/all/rp_filter":"1"},"later":1}
`

func load(t *testing.T, text []byte) (State, error) {
	path := filepath.Join(t.TempDir(), "state")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestWhatIsSavedIsLoaded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "state")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("with no file: %v", err)
	}
	for range 2 {
		if err := Save(path, sample); err != nil {
			t.Fatal(err)
		}
		got, err := Load(path)
		got.BootID = ""
		if err != nil || !reflect.DeepEqual(got, sample) {
			t.Errorf("loaded %+v, %v", got, err)
		}
		if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
			t.Errorf("the directory holds %v", files)
		}
		if err := os.WriteFile(path+".new", []byte("cut short by a crash"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestOnlyTheIdentityOutlivesABoot(t *testing.T) {
	got, err := load(t, []byte(firstVersion))
	if want := (State{RouterID: sample.RouterID, Seqno: 65535}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("loaded %+v, %v", got, err)
	}
}

func TestAnyDamageIsNoticed(t *testing.T) {
	for i := range firstVersion {
		flipped := []byte(firstVersion)
		flipped[i] ^= 1
		for _, text := range [][]byte{flipped, []byte(firstVersion[:i])} {
			if got, err := load(t, text); err == nil || !reflect.DeepEqual(got, State{}) {
				t.Fatalf("%q loads as %+v, %v", text, got, err)
			}
		}
	}
}

func TestOnlyARegularFileIsReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path); err == nil || Save(path, sample) == nil {
		t.Error("a pipe passed for a state file")
	}
}

// Whatever follows a right header, Load gives an error or a usable identity.
func FuzzLoad(f *testing.F) {
	_, body, _ := bytes.Cut([]byte(firstVersion), []byte("\n"))
	f.Add(body)
	f.Fuzz(func(t *testing.T, body []byte) {
		if s, err := load(t, append([]byte(header(body)+"\n"), body...)); (err == nil) != s.RouterID.IsValid() {
			t.Errorf("loaded %+v, %v", s, err)
		}
	})
}
