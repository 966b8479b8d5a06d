package luci

import "testing"

const (
	houseRows      = "#shinar-house .shinar-row .shinar-node"
	deprecatedRows = "#shinar-deprecated tr:has(td)"

	speaksHomenet = `
config homenet
	option enabled 'true'
`
	den = `
config interface
	option ifname 'den'
	option passive 'true'
	option assign 'true'
`
)

func TestHostsAreToldToLeaveADarkISP(t *testing.T) {
	h := workingHome(t, "root", "")
	h.count("#shinar-deprecated, #shinar-house", 0)
	h.isp1.Line.Silence()
	h.see(deprecatedRows, "2001:db8:1:1::/64", "lan", "Uplink wan6 has failed")
	h.count(deprecatedRows, 1)
	h.isp1.Line.Restore()
	h.count("#shinar-deprecated", 0)
}

func TestSettingUpHomenet(t *testing.T) {
	h := newHome(t, hallConfig)
	h.garage.IP("link add den up type veth peer name shelf")
	h.garage.IP("link set shelf up")
	h.speakAs("attic", h.attic, atticConfig+speaksHomenet)
	h.speakAs("garage", h.garage, neighbourConfig+speaksHomenet+den)
	h.login("root", "settings")
	h.edit("interface", "lan")
	h.tick("assign", true)
	h.save()
	h.tab("homenet")
	h.do("#cbi-shinar-homenet input[type=checkbox]", "check")
	h.fitsEveryScreen("homenet")
	h.apply()
	h.hall.Sh(`[ "$(uci show shinar | grep -c '=homenet$')" = 1 ] && [ $(uci get shinar.@homenet[0].enabled) = true ]`)

	h.open("status")
	h.count("#shinar-house .shinar-router", 3)
	h.see("#shinar-house .shinar-router", "hall", "this router")
	h.see(houseRows, "ISP hall", "2001:db8:1::/48")
	h.see(houseRows, "ISP attic", "2001:db8:2::/48")
	h.see(houseRows, "Link between routers", "hall", "garage")
	h.see(houseRows, "LAN hall", "2001:db8:1:1::/64", "2001:db8:2:1::/64")
	h.see(houseRows, "LAN garage", "2001:db8:1:", "2001:db8:2:")
	h.count(houseRows+`:has-text("being agreed")`, 0)

	t.Log("neighbours go by name")
	h.see(neighbourRows, "attic fe80::1", "to-attic")
	h.see(branches, "garage cost")
	h.see(routeRows, "2001:db8:2:3::/64", "garage on to-garage")
	h.fitsEveryScreen("house")

	h.isp1.Line.Silence()
	h.see(houseRows, "ISP hall", "deprecated")
	h.see(houseRows, "LAN garage", "deprecated")
	h.fitsEveryScreen("house-trouble")

	t.Log("routers of one name get their ids too")
	h.hall.Sh("hostname garage; shinar reload")
	h.see("#shinar-house .shinar-router", "garage "+h.hall.Sh("ubus call shinar homenet | jsonfilter -e @.id"), "this router")

	t.Log("the same box turns it off")
	h.open("settings")
	h.tab("homenet")
	h.do("#cbi-shinar-homenet input[type=checkbox]", "uncheck")
	h.apply()
	h.open("status")
	h.see(branches, "to-attic", "fe80::1")
	h.count("#shinar-house", 0)
}
