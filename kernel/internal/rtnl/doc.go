// Package rtnl speaks rtnetlink. Its sockets are those of mdlayher/netlink, and
// jsimonetti/rtnetlink encodes and decodes its links and addresses. Routes and rules
// have a codec here, since that library knows no source prefix in a route, and fails
// on a rule with an attribute that is new to it.
//
// Unknown attributes are skipped, and a malformed message is ignored.
package rtnl
