// Package state keeps what one run of the daemon hands to the next.
//
// The file has two lines: "shinar-state", the format's version and the FNV-1a
// sum of the second line; and a JSON object. Readers ignore unknown fields, so
// a field may be added without a new version.
package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"strings"

	"shinar/agent/internal/routing/uplink"
	"shinar/protocol/wire"
)

const version = 1

// State is the content of the file.
type State struct {
	RouterID wire.RouterID `json:"router_id"`
	// Seqno is newer than any that the writer has announced.
	Seqno wire.Seqno `json:"seqno"`

	// The rest holds only until the machine boots again.
	BootID string `json:"boot_id"`
	// Forwarding says that the writer did not retract its routes.
	Forwarding bool `json:"forwarding"`
	// HelloSeqnos is written at a planned restart, by interface index.
	HelloSeqnos map[int]wire.Seqno `json:"hello_seqnos,omitempty"`
	// Sysctls are the values to restore.
	Sysctls map[string]string `json:"sysctls,omitempty"`
	LANs    LANs              `json:"lans,omitzero"`
	// Leases are the prefixes that the writer published in Homenet.
	Leases []Source `json:"leases,omitempty"`
	// Tables are those in which the writer had routes.
	Tables []uint32 `json:"tables,omitempty"`
	// Uplinks is what the checks have found, even after a clean stop.
	Uplinks []uplink.Memory `json:"uplinks,omitempty"`
}

func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without it, every boot is the same
	return strings.TrimSpace(string(id))
}

func header(body []byte) string {
	sum := fnv.New32a()
	sum.Write(body)
	return fmt.Sprintf("shinar-state %d %08x", version, sum.Sum32())
}

// Load reads the file, leaving out what a reboot has made void.
func Load(path string) (State, error) {
	text, err := ReadFile(path)
	if err != nil {
		return State{}, err
	}
	var s State
	first, body, _ := bytes.Cut(text, []byte("\n"))
	if string(first) != header(body) || json.Unmarshal(body, &s) != nil || !s.RouterID.IsValid() {
		return State{}, errors.New(path + " is damaged, or of another program or a later version")
	}
	if s.BootID != bootID() {
		s = State{RouterID: s.RouterID, Seqno: s.Seqno}
	}
	return s, nil
}

// Save replaces the file in one step.
func Save(path string, s State) error {
	s.BootID = bootID()
	body, err := json.Marshal(s)
	if err != nil {
		return err
	}
	body = append(body, '\n')
	return WriteFile(path, append([]byte(header(body)+"\n"), body...))
}
