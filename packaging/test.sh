#!/usr/bin/env bash
# Tries the ways to install tandem, each as an ordinary user in an empty folder. It needs root on
# Debian, and the output of make dist. It changes nothing outside a mount namespace of its own.
set -euo pipefail
cd "$(dirname "$0")/.."
[ "${1:-}" = inside ] || exec unshare --mount "$0" inside

arch=$(dpkg --print-architecture)
work=$(mktemp -d)
trap 'umount "$work/layers"; rm -rf "$work"' EXIT
chmod 755 "$work"
mkdir "$work/layers"
mount -t tmpfs tmpfs "$work/layers"

demo() { # user, binary
	local home
	home=$(mktemp -dp "$work")
	chown "$1" "$home"
	"$2" version | grep "$(git rev-parse --short=12 HEAD)"
	(cd "$home" && setpriv --reuid "$1" --regid "$(id -g "$1")" --clear-groups env -i "$2" demo | tail -1)
}

echo "The archive:"
tar -C "$work" --strip-components 1 -xzf dist/*_linux_"$arch".tar.gz
demo nobody "$work/tandem"

echo "go install, from a git URL:"
git clone -q . "$work/origin"
git -C "$work/origin" checkout -qB main
mkdir "$work/modules"
module=$(go list -m)
go mod download
GIT_CONFIG_COUNT=2 GIT_CONFIG_KEY_0="url.file://$work/origin.insteadOf" GIT_CONFIG_VALUE_0="https://$module" \
	GIT_CONFIG_KEY_1=protocol.file.allow GIT_CONFIG_VALUE_1=always GOPRIVATE=$module GOBIN=$work/bin CGO_ENABLED=0 \
	go -C "$work/modules" install -trimpath "$module/cmd/tandem@$(git rev-parse HEAD)"
demo nobody "$work/bin/tandem"

echo "The Debian package:"
for dir in etc usr var run; do
	mkdir "$work/layers/$dir" "$work/layers/$dir.work"
	mount -t overlay overlay -o "lowerdir=/$dir,upperdir=$work/layers/$dir,workdir=$work/layers/$dir.work" "/$dir"
done
rm -rf /run/systemd/system # the machine's own systemd is to hear nothing of this
dpkg -i dist/*_"$arch".deb
runuser -u tandem -- tandem check -c /etc/tandem/tandem.toml
systemd-analyze verify /lib/systemd/system/tandem.service
demo tandem /usr/bin/tandem
dpkg --purge tandem
umount -l /etc /usr /var /run
