# packaging/build fills in the version, from CMakeLists.txt, and the changelog.

# With this, libsodium, ipsec-mb, fmt, miniupnpc and libnatpmp are built in, as their names differ between distributions.
%bcond_with portable
%if %{with portable}
%global boost_version %(sed -n 's/^#define BOOST_LIB_VERSION "\\(.*\\)_\\(.*\\)"/\\1.\\2/p' /usr/include/boost/version.hpp)
%global fmt_version %(pkg-config --modversion fmt)
%global libsodium_version %(pkg-config --modversion libsodium)
%global miniupnpc_version %(pkg-config --modversion miniupnpc)
%global ipsec_mb_version %(dpkg-query -Wf '${source:Upstream-Version}' libipsec-mb-dev 2>/dev/null || echo 0)
%global libnatpmp_version %(dpkg-query -Wf '${source:Upstream-Version}' libnatpmp-dev 2>/dev/null || echo 0)
%endif

Name:           shoal
Version:        @VERSION@
Release:        1%{?dist}
Summary:        Mesh VPN with no server
%if %{with portable}
License:        MIT AND ISC AND BSD-3-Clause AND BSL-1.0
Provides:       bundled(boost) = %{boost_version}
Provides:       bundled(fmt) = %{fmt_version}
%ifarch x86_64
Provides:       bundled(intel-ipsec-mb) = %{ipsec_mb_version}
%endif
Provides:       bundled(libsodium) = %{libsodium_version}
Provides:       bundled(libnatpmp) = %{libnatpmp_version}
Provides:       bundled(miniupnpc) = %{miniupnpc_version}
%else
License:        MIT AND BSD-3-Clause AND BSL-1.0
%endif
Group:          Applications/Internet
Source0:        %{name}-%{version}.tar.gz
%if %{with portable}
# The notices of the libraries that are built in.
Source1:        third-party.tar.gz
%endif

BuildRequires:  boost-devel >= 1.74
BuildRequires:  cmake >= 3.25
BuildRequires:  cmake(CLI11)
BuildRequires:  cmake(fmt)
BuildRequires:  cmake(nlohmann_json)
BuildRequires:  cmake(tomlplusplus)
BuildRequires:  gcc-c++ >= 12
BuildRequires:  libnatpmp-devel
BuildRequires:  pkgconfig(libgcrypt)
BuildRequires:  pkgconfig(libmnl)
BuildRequires:  pkgconfig(libsodium)
BuildRequires:  pkgconfig(libssl) >= 3
BuildRequires:  pkgconfig(libsystemd)
BuildRequires:  pkgconfig(miniupnpc)
BuildRequires:  systemd-rpm-macros
Requires(post): /usr/bin/systemd-sysusers

%description
Shoal joins machines into one encrypted IP network. Members find each other
on a LAN or through any member that they can reach, pass through NAT routers,
relay for each other without being able to read what they relay, and route
around failures. A machine joins by pasting one invitation.

%prep
%autosetup %{?with_portable:-a 1}

%build
%cmake -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 -DSHOAL_UNIT_DIR=%{_unitdir} \
       -DCMAKE_INSTALL_DOCDIR=%{_docdir}/%{name} -DSHOAL_PORTABLE=%{with portable}
%cmake_build --target shoal

%install
%cmake_install

%check
%{buildroot}%{_bindir}/shoal --version | grep -F %{version}

%post
# No packaged file is the user's. On an upgrade, the units are restarted after this.
systemd-sysusers %{_sysusersdir}/shoal.conf
%systemd_post shoal.service

%preun
%systemd_preun shoal.service
if [ $1 -eq 0 ] && [ -d /run/systemd/system ]; then
    systemctl stop 'shoal@*.service' shoal-helper.socket 'shoal-helper@*.service' || :
fi

%postun
%systemd_postun_with_restart shoal-helper.socket shoal.service
if [ $1 -ge 1 ] && [ -d /run/systemd/system ]; then
    systemctl try-restart 'shoal@*.service' || :
fi
# A daemon takes its names out as it stops, but not if the machine loses power. The file may be a mount point.
mark='# shoal-[0-9a-f]\{8\}[[:space:]]*$'
if [ $1 -eq 0 ] && LC_ALL=C grep -qs "$mark" /etc/hosts; then
    rest=$(LC_ALL=C sed "/$mark/d" /etc/hosts) && printf '%%s\n' "$rest" >/etc/hosts || :
fi

%files
%license LICENSE %{?with_portable:third-party}
%doc %{_docdir}/%{name}
%{_bindir}/shoal
%{_libexecdir}/shoal/
%{_sysusersdir}/shoal.conf
%{_unitdir}/shoal-helper.socket
%{_unitdir}/shoal-helper@.service
%{_unitdir}/shoal.service
%{_unitdir}/shoal@.service
%{_mandir}/man1/shoal.1*
%{_mandir}/man5/shoal.toml.5*
%{_datadir}/bash-completion/completions/shoal
%{_datadir}/fish/vendor_completions.d/shoal.fish
%{_datadir}/zsh/site-functions/_shoal
%{_prefix}/lib/firewalld/services/shoal.xml
%{_prefix}/lib/NetworkManager/conf.d/50-shoal.conf
%config(noreplace) %{_sysconfdir}/ufw/applications.d/shoal

%changelog
* @DAY@ @MAINTAINER@ - @VERSION@-1
- Built from commit @COMMIT@.
