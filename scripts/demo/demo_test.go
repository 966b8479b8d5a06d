package main

import (
	"strings"
	"testing"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }

func TestScenarios(t *testing.T) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			s.perform(t, t.Output())
		})
	}
}

func TestPacketAtTheWrongISPFailsTheDemo(t *testing.T) {
	testbed.New(t)
	misrouted := scenario{play: func(s *stage) {
		edge := s.Router("edge")
		s.provider(s.Internet(), "isp1", edge, prefix1v4)
		s.send(s.LAN(edge, "host", prefix2v4), host2v4, testbed.Server4, "host edge isp1 (lost)")
	}}
	var out strings.Builder
	err := testbed.Run(&out, func(t testbed.T) { misrouted.perform(t, &out) })
	if err == nil || !strings.Contains(err.Error(), "went to isp1") || strings.Contains(out.String(), "Every packet") {
		t.Errorf("error %v after:\n%s", err, &out)
	}
}

func TestUnknownNameListsTheScenarios(t *testing.T) {
	var out strings.Builder
	if status := run([]string{"vnp"}, &out, &out); status != 2 || !strings.Contains(out.String(), "vpn") {
		t.Errorf("status %d after:\n%s", status, &out)
	}
}
