# Shared by the scripts beside it: installs what is missing, outside the clone.

cd "$(dirname "${BASH_SOURCE[0]}")/.."
cache="${XDG_CACHE_HOME:-$HOME/.cache}/rainmerge"

need_packages() {
    local package missing=() as_root=()
    command -v dpkg-query >/dev/null || { echo "not Debian: assuming the likes of $* are installed" >&2; return; }
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *" installed" ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

need_build_tools() {
    need_packages build-essential pkg-config libcurl4-openssl-dev libssl-dev zlib1g-dev
}

# Puts the named virtual environment, with the requirement files that follow, on the PATH.
need_python() {
    local file stamp venv="$cache/venv-$1"
    shift
    [[ -e $venv/bin/pip ]] || { need_packages python3-venv; python3 -m venv --clear "$venv"; }
    for file in "$@"; do
        stamp="$venv/installed-$(sha256sum <"$file" | cut -c1-12)"
        [[ -e $stamp ]] || { "$venv/bin/pip" install -q -r "$file"; touch "$stamp"; }
    done
    export PATH="$venv/bin:$PATH" PYTHONDONTWRITEBYTECODE=1
}

# The dashboard's checkers, and the AsyncAPI schema. Building the binary needs none of it.
need_node_tools() {
    local tools
    tools="$cache/node-$(sha256sum <scripts/dashboard/package.json | cut -c1-12)"
    if [[ ! -e $tools/installed ]]; then
        command -v npm >/dev/null || need_packages nodejs npm
        mkdir -p "$tools"
        cp scripts/dashboard/package.json "$tools"
        npm install --prefix "$tools" --ignore-scripts --no-audit --no-fund --loglevel error >&2
        touch "$tools/installed"
    fi
    export NODE_PATH="$tools/node_modules" PATH="$tools/node_modules/.bin:$PATH"
}

# Unpacked and not installed: its package would also start a Prometheus server.
need_promtool() {
    local tools="$cache/prometheus"
    export PATH="$PATH:$tools/usr/bin"
    ! command -v promtool >/dev/null && command -v apt-get >/dev/null || return 0
    mkdir -p "$tools"
    (cd "$tools" && apt-get download -qq prometheus && dpkg-deb --extract prometheus_*.deb . && rm prometheus_*.deb) ||
        echo "promtool could not be fetched, so the alert rules are not tested" >&2
}

# Apache Kafka's broker, in the version that tests/kafka/pom.xml pins.
need_kafka() {
    export RAINMERGE_KAFKA_JARS="$cache/kafka-$(sha256sum <tests/kafka/pom.xml | cut -c1-12)"
    command -v java >/dev/null || need_packages default-jre-headless
    [[ ! -e $RAINMERGE_KAFKA_JARS/fetched ]] || return 0
    command -v mvn >/dev/null || need_packages maven
    mvn --quiet --batch-mode --strict-checksums --file tests/kafka/pom.xml \
        org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies \
        -DincludeScope=runtime -DoutputDirectory="$RAINMERGE_KAFKA_JARS" >&2
    touch "$RAINMERGE_KAFKA_JARS/fetched"
}

need_test_tools() {
    need_build_tools
    need_packages postgresql pgbouncer gdal-bin chromium chromium-driver firefox-esr faketime
    need_python tests tests/requirements*.txt
    need_node_tools
    need_promtool
    need_kafka
}
