# For the OpenWrt SDK, with the luci feed installed.
include $(TOPDIR)/rules.mk

LUCI_TITLE:=LuCI support for shinar, a source-specific Babel router
LUCI_DEPENDS:=+luci-base +shinar
LUCI_PKGARCH:=all

# Ship the very files that the tests drive.
LUCI_MINIFY_JS:=0
LUCI_MINIFY_CSS:=0

PKG_LICENSE:=MIT

include $(TOPDIR)/feeds/luci/luci.mk

# The build system finds packages by searching for the next line.
# call BuildPackage - OpenWrt buildroot signature
