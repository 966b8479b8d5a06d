package openwrt

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

var update = flag.Bool("update", false, "renew the ubus client's transcript of the real ubusd")

// TestUbusClient runs live the conversation that the client's own tests replay.
func TestUbusClient(t *testing.T) {
	wrt.Root(t)
	t.Parallel()
	const client = "../../agent/internal/system/ubus"
	tests := filepath.Join(t.TempDir(), "ubus.test")
	build := exec.Command("go", "test", "-c", "-o", tests, client)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	r := wrt.Boot(t, testbed.New(t).Router("r"), wrt.System{Services: []string{"network"}})
	r.WaitSh(`ifstatus loopback | grep '"up": true'`)
	r.Sh(`chmod +x "$1"; "$1" -test.run TestRealUbusd -record /tmp/transcript`, r.Upload(tests))
	if transcript := r.Sh("cat /tmp/transcript"); *update {
		if err := os.WriteFile(client+"/testdata/ubusd.txt", []byte(transcript+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
