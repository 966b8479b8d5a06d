package agent

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"shinar/agent/internal/clients/babeldsock"
	"shinar/agent/internal/clients/control"
	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/transport"
	"shinar/agent/internal/system/asbabeld"
)

// runAsBabeld is Run for a program that is called as babeld.
func (a *agent) runAsBabeld() error {
	parent, err := asbabeld.FindParent()
	if err != nil {
		return err
	}
	// With -D the files are left to the child, since one may be a pipe.
	if parent == nil && slices.Contains(a.options.BabeldFlags, "D") {
		return asbabeld.Detach()
	}
	c, diagnostics, err := a.readConfig()
	if err != nil {
		return err
	}
	if parent == nil && c.Process.Daemonise {
		return asbabeld.Detach()
	}
	a.config = c
	a.logWarnings(append(diagnostics, c.Differences...))
	if len(c.Names()) == 0 && !c.TakesInterfaces() {
		return errors.New("there is no interface to run on: name some on the command line, or in an interface statement")
	}
	if err := a.openLog(parent != nil); err != nil {
		return err
	}
	err = a.serveAsBabeld(parent.Started)
	if err != nil && parent != nil {
		a.log.Error(err.Error())
		parent.Failed()
	}
	return err
}

func (a *agent) openLog(detached bool) error {
	switch path := a.config.Process.LogFile; {
	case path != "":
		return a.log.OpenFile(path)
	case detached:
		return a.log.OpenFile(config.BabeldLog)
	}
	return nil
}

func (a *agent) serveAsBabeld(started func()) error {
	signals, stopSignals := catchSignals(syscall.SIGUSR1)
	defer stopSignals()
	if err := asbabeld.DropInput(); err != nil {
		return err
	}
	if err := asbabeld.TakeName(); err != nil {
		a.log.Warn("cannot take the name babeld, which init scripts look for", "error", err)
	}
	removePid, err := asbabeld.WritePid(a.config.Process.PidFile)
	if err != nil {
		return err
	}
	defer func() {
		if err := removePid(); err != nil {
			a.log.Warn("cannot remove the pid file", "error", err)
		}
	}()
	if err := asbabeld.Persist(func() error { return transport.CheckPort(a.config.Port) }); err != nil {
		return err
	}
	stateFile, releaseState := asbabeld.ClaimState(a.config.StateFile)
	defer releaseState()
	a.config = a.config.WithStateFile(stateFile)
	if a.config.RouterID == [8]byte{} && !a.config.RandomID {
		a.config = a.config.WithRouterID(asbabeld.DefaultRouterID()) // other routers' filters may name it
	}

	a.control, err = a.listenAsBabeld()
	if err != nil {
		return err
	}
	return a.serve(func() {
		go a.relaySignals(signals, a.handleBabeldSignal)
		started()
	})
}

// listenAsBabeld opens the control socket, which babeld's command line cannot name.
// Where another daemon has the usual one, or it cannot be made, it goes beside the
// state file, or else among the temporary files.
func (a *agent) listenAsBabeld() (server *control.Server, err error) {
	paths := []string{a.options.Socket}
	if !asbabeld.IsDevice(a.config.StateFile) {
		paths = append(paths, a.config.StateFile+".sock")
	}
	for _, path := range append(paths, filepath.Join(os.TempDir(), fmt.Sprintf("shinar.%d.sock", os.Getpid()))) {
		server, err = control.Listen(path)
		if err == nil {
			a.log.Info("listening for commands", "socket", path)
			break
		}
	}
	return server, err
}

func (a *agent) handleBabeldSignal(s os.Signal) {
	switch s {
	case syscall.SIGUSR1:
		go func() { // a slow reader must not keep SIGTERM waiting
			if err := babeldsock.PrintTables(os.Stdout, daemon{a}); err != nil {
				a.log.Warn("cannot print the tables", "error", err)
			}
		}()
	case syscall.SIGUSR2:
		if err := a.log.Reopen(); err != nil {
			a.log.Error("cannot open the log again", "error", err)
		}
	default:
		a.calls.Call(func() { a.ending = stopping })
	}
}
