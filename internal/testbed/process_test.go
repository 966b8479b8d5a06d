package testbed_test

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"shinar/internal/testbed"
)

func TestNothingOutlivesAKilledTest(t *testing.T) {
	nw := testbed.New(t)
	if os.Getenv("BE_KILLED") != "" {
		fmt.Println(nw.Host("h").Start("sleep", "600").PID())
		time.Sleep(testbed.Patience)
		return
	}
	victim := exec.Command(os.Args[0], "-test.run", t.Name())
	victim.Env = append(os.Environ(), "BE_KILLED=1", "TMPDIR="+t.TempDir())
	out, err := victim.StdoutPipe()
	if err == nil {
		err = victim.Start()
	}
	var pid int
	if err == nil {
		_, err = fmt.Fscan(out, &pid)
	}
	namespace := fmt.Sprintf("/proc/%d/ns/net", pid)
	if err == nil {
		_, err = os.Stat(namespace)
	}
	if err != nil {
		t.Fatal(err)
	}
	_ = victim.Process.Kill()
	_ = victim.Wait()
	testbed.Eventually(t, testbed.Patience, func() error {
		if _, err := os.Stat(namespace); err == nil {
			return fmt.Errorf("process %d still holds its namespace", pid)
		}
		return nil
	})
}
