# The script rpm, beside this, supplies the tarball and defines release_version and major.

%global home /usr/pgsql-%{major}
%global _docdir_fmt %%{NAME}

# The programs come built and stripped, and are the same in the package for each major version.
%global debug_package %{nil}
%global __os_install_post %{nil}
%global _build_id_links none
# Only PostgreSQL loads the library. The worker is left out, so that OpenCL is suggested and not required.
%global __provides_exclude_from ^%{home}/lib/
%global __requires_exclude_from ^%{home}/lib/hll-gpu$

Name: hll_ext_%{major}
Version: %{release_version}
Release: 1%{?dist}
Summary: HyperLogLog distinct counts for PostgreSQL %{major}
License: Apache-2.0
Source0: built.tar.gz
Requires: postgresql%{major}-server
Requires(post): /usr/sbin/update-alternatives
Requires(preun): /usr/sbin/update-alternatives
Suggests: libOpenCL.so.1()(64bit)

%description
The hll_ext extension stores a small synopsis of each group's distinct values,
and rolls the synopses up along any dimension later.

The package also holds the hll command, which makes the same synopses from
text, CSV and Parquet files.

%prep
%setup -q -c -T
tar --strip-components=1 -xf %{SOURCE0}

%install
mkdir -p %{buildroot}%{home}/share
cp -r bin lib %{buildroot}%{home}
cp -r extension %{buildroot}%{home}/share
cp -r share %{buildroot}%{home}/share/hll_ext
mkdir -p %{buildroot}/usr/share/bash-completion/completions %{buildroot}/usr/share/fish/vendor_completions.d \
    %{buildroot}/usr/share/zsh/site-functions

# Packages for several PostgreSQL versions can be installed together, and the newest supplies hll.
{
    printf 'update-alternatives --install /usr/bin/hll hll %{home}/bin/hll %{major}'
    if [ -e lib/hll-gpu ]; then printf ' --slave /usr/bin/hll-gpu hll-gpu %{home}/lib/hll-gpu'; fi
    find share -type f -printf ' --slave /usr/share/%%P hll-%%f %{home}/share/hll_ext/%%P'
    echo
} >alternatives

%post -f alternatives

%preun
if [ "$1" = 0 ]; then update-alternatives --remove hll %{home}/bin/hll; fi

%files
%license LICENSE CRATES
%doc README.md CHANGELOG.md docs examples
%{home}/bin/hll
%{home}/lib/*
%{home}/share/extension/*
%{home}/share/hll_ext
%dir /usr/share/bash-completion
%dir /usr/share/bash-completion/completions
%dir /usr/share/fish
%dir /usr/share/fish/vendor_completions.d
%dir /usr/share/zsh
%dir /usr/share/zsh/site-functions
