#!/usr/bin/env bash
# Builds an archive and a Debian package for each architecture named, in dist/. It needs Go, git, tar and dpkg-deb.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022
export CGO_ENABLED=0
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export SOURCE_DATE_EPOCH
version=$(git describe --tags --exact-match 2>/dev/null || TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format='0.0~git%cd.%h')
version=${version#v}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf dist
mkdir dist "$work/settings"
go build -trimpath -o "$work/tandem" ./cmd/tandem
"$work/tandem" init -o "$work/settings" >/dev/null

for arch; do
	name=tandem_${version}_linux_$arch
	archive=$work/$name
	mkdir "$archive"
	GOOS=linux GOARCH=$arch go build -buildvcs=true -trimpath -ldflags=-w -o "$archive/tandem" ./cmd/tandem
	cp -r README.md docs packaging/tandem.service "$work"/settings/* "$archive"
	tar -C "$work" --sort=name --owner=0 --group=0 --mtime="@$SOURCE_DATE_EPOCH" -czf "dist/$name.tar.gz" "$name"

	root=$work/$arch
	install -D "$archive/tandem" "$root/usr/bin/tandem"
	install -Dm644 packaging/tandem.service "$root/lib/systemd/system/tandem.service"
	install -Dm644 -t "$root/etc/tandem" "$work"/settings/*
	sed -i 's|^state = "state" *|state = "/var/lib/tandem"          |' "$root/etc/tandem/tandem.toml"
	install -Dm644 -t "$root/usr/share/doc/tandem" README.md
	cp -r docs "$root/usr/share/doc/tandem"
	for completion in bash:bash-completion/completions/tandem zsh:zsh/vendor-completions/_tandem fish:fish/vendor_completions.d/tandem.fish; do
		"$work/tandem" completion "${completion%%:*}" >"$work/completion"
		install -Dm644 "$work/completion" "$root/usr/share/${completion#*:}"
	done
	install -D -t "$root/DEBIAN" packaging/debian/*
	printf '/etc/tandem/%s\n' tandem.toml lines.csv >"$root/DEBIAN/conffiles"
	cat >"$root/DEBIAN/control" <<-EOF
		Package: tandem
		Version: $version
		Architecture: $arch
		Maintainer: ${MAINTAINER:-$(git log -1 --format='%cn <%ce>')}
		Section: comm
		Priority: optional
		Depends: passwd
		Description: gateway between SIP, cable telephones (NCS) and BICC trunks
		 A call agent for PacketCable MTAs, a BICC node and an RTP relay, with a SIP server.
	EOF
	dpkg-deb --root-owner-group -Zgzip --build "$root" "dist/tandem_${version}_$arch.deb" >/dev/null
done
cd dist
sha256sum -- * | tee SHA256SUMS
