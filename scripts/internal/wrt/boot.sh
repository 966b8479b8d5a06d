#!/bin/sh
# Usage: boot.sh NAME ROOT FILES MOUNTPOINT SERVICE...
#
# Turns this process, the first of new mount, pid, network, UTS and IPC
# namespaces, into the procd of a throw-away copy of ROOT with FILES laid over it.
# procd believes that it owns the machine, so it gets no real device and can
# write no kernel variable but those of its own network.
set -eu
[ $$ = 1 ] || { echo "not in a pid namespace of its own" >&2; exit 1; }
name=$1 root=$2 files=$3 mountpoint=$4
shift 4

hostname "$name"

mount --make-rprivate /
mount -t tmpfs tmpfs "$mountpoint"
cd "$mountpoint"
mkdir upper work merged
cp -R "$files/." upper
mount -t overlay overlay -o "lowerdir=$root,upperdir=$PWD/upper,workdir=$PWD/work" merged
cd merged

mount -t proc proc proc
mount --bind proc/sys/net proc/sys/net
mount --rbind proc/sys proc/sys
mount -o remount,bind,ro proc/sys
mount -t sysfs -o ro sysfs sys
mount -t tmpfs -o mode=755 tmpfs dev
mknod -m 666 dev/null c 1 3
mknod -m 666 dev/zero c 1 5
mknod -m 666 dev/random c 1 8
mknod -m 666 dev/urandom c 1 9
ln -s /proc/self/fd dev/fd
: >dev/console
mount -t tmpfs -o mode=1777 tmpfs tmp
mkdir tmp/.uci tmp/lock tmp/log tmp/resolv.conf.d tmp/run tmp/shm tmp/state
: >tmp/resolv.conf

# Nothing probes hardware, and only the named services start.
rm -rf etc/rc.d sbin/udevtrigger
mkdir etc/rc.d
echo '[]' >etc/hotplug.json
echo '::sysinit:/etc/init.d/rcS S boot' >etc/inittab
printf '#!/bin/sh\nreload_config\n: >/tmp/booted\n' >etc/rc.d/S99booted
chmod +x etc/rc.d/S99booted

mkdir old
pivot_root . old
# shellcheck disable=SC2016 # the inner shell expands $service
exec env -i container=test PATH=/usr/sbin:/usr/bin:/sbin:/bin \
	/bin/sh -ec 'umount -l /old; rmdir /old; for service; do "/etc/init.d/$service" enable; done; exec /sbin/procd' sh "$@"
