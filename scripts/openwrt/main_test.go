// Package openwrt tests the packages on the programs of a real OpenWrt root.
package openwrt

import (
	"testing"

	"shinar/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m.Run) }
