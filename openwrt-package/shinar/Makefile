# For the OpenWrt SDK. The source is the checkout that holds this feed.
include $(TOPDIR)/rules.mk

PKG_NAME:=shinar
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=MIT
PKG_LICENSE_FILES:=LICENSE

PKG_BUILD_DEPENDS:=golang/host
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=no-mips16

GO_PKG:=shinar
GO_PKG_BUILD_PKG:=shinar/agent/cmd/shinar
GO_PKG_LDFLAGS_X:=main.version=$(PKG_VERSION)

SHINAR_SOURCE:=$(abspath $(realpath $(CURDIR))/../..)
PKG_FILE_DEPENDS:=$(addprefix $(SHINAR_SOURCE)/,go.mod go.sum LICENSE agent internal kernel protocol uci)

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/golang/golang-package.mk

# Go's default crypto packages reserve a 32 MB array, which a small router refuses.
GO_PKG_BUILD_VARS+=GOFIPS140=v1.0.0

define Package/shinar
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Source-specific Babel router
  DEPENDS:=$(GO_ARCH_DEPENDS) @IPV6
endef

define Package/shinar/description
  A Babel router that routes by source and destination, so that each packet
  leaves by the ISP that owns its source address.
endef

define Package/shinar/conffiles
/etc/config/shinar
endef

define Build/Prepare
	$(CP) $(PKG_FILE_DEPENDS) $(PKG_BUILD_DIR)/
endef

define Package/shinar/install
	$(INSTALL_DIR) $(1)/usr/sbin
	$(INSTALL_BIN) $(GO_PKG_BUILD_BIN_DIR)/shinar $(1)/usr/sbin/
	$(CP) ./files/. $(1)/
	$(INSTALL_CONF) ./files/etc/config/shinar $(1)/etc/config/
endef

$(eval $(call GoBinPackage,shinar))
$(eval $(call BuildPackage,shinar))
