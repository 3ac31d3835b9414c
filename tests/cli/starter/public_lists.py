"""Generated frames with the column names, and the kinds of value, of public business lists.

Long headers are shortened. The right id and the acceptable sizes are model-labelled.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl


def serial(start, spelling="{}", spread=40):
    return lambda rng, n: [spelling.format(v) for v in start + np.cumsum(rng.integers(1, spread, n))]


def scattered(low, high, spelling="{}"):
    return lambda rng, n: [spelling.format(v) for v in low + rng.choice(high - low, n, replace=False)]


def between(low, high, spelling="{}"):
    return lambda rng, n: [spelling.format(v) for v in rng.integers(low, high + 1, n)]


def real(low, high, spelling="{:.4f}"):
    return lambda rng, n: [spelling.format(v) for v in rng.uniform(low, high, n)]


def amount(median, sigma=1.3, spelling="{:.0f}"):
    return lambda rng, n: [spelling.format(v) for v in rng.lognormal(np.log(median), sigma, n)]


def one_of(values):
    return lambda rng, n: rng.choice(values.split("|"), n).tolist()


def sometimes(share, instead, kind):
    return lambda rng, n: [instead if rng.random() < share else value for value in kind(rng, n)]


def shared(kind):
    """As the id of an owner is, which several units have."""
    return lambda rng, n: rng.choice(kind(rng, n // 2), n).tolist()


def dates(spelling="%Y-%m-%d"):
    return lambda rng, n: [
        f"{day:{spelling}}" for day in (np.datetime64("1990-01-01") + rng.integers(0, 12_000, n)).tolist()
    ]


NAME, STREET = scattered(100, 9999, "Firm {} Ltd"), between(1, 9000, "{} Main Street")
CITY, STATE, ZIP = between(1, 60, "Town {}"), one_of("AL|CA|ME|NY|TX|WA"), between(1000, 99950, "{:05}")
LATITUDE, LONGITUDE, YES_NO = real(25, 49), real(-124, -67), one_of("Y|N")
NAICS, PHONE = one_of("211130|221112|327213|445110|562212|722511"), scattered(2 * 10**9, 10**10)
MEASURE = real(-20, 60, "{:.1f}")


@dataclass(frozen=True)
class PublicList:
    id: str
    sizes: tuple[str | None, ...]
    """None where the list has no measure of size."""
    columns: dict

    def frame(self, units, seed):
        rng = np.random.default_rng(seed)
        return pl.DataFrame({name: kind(rng, units) for name, kind in self.columns.items()})


LISTS = {
    "INSEE SIRENE establishments": PublicList(
        "siret",
        (None,),
        {
            "siren": serial(5 * 10**6, "{:09}", 9000),
            "nic": between(10, 90, "{:05}"),
            "siret": serial(5 * 10**11, "{:014}", 10**9),
            "statutDiffusionEtablissement": one_of("O|O|P"),
            "dateCreationEtablissement": dates(),
            "trancheEffectifsEtablissement": one_of("NN|00|01|02|03|11|12|21"),
            "anneeEffectifsEtablissement": sometimes(0.5, None, between(2020, 2023)),
            "nombrePeriodesEtablissement": one_of("1|1|1|2|2|3|4|9"),
            "numeroVoieEtablissement": amount(15),
            "codePostalEtablissement": ZIP,
            "codeCommuneEtablissement": ZIP,
            "activitePrincipaleEtablissement": one_of("62.01Z|70.10Z|46.19B"),
            "identifiantAssociationUniteLegale": sometimes(0.95, None, scattered(10**8, 10**9, "W{}")),
        },
    ),
    "EIA-860 plants": PublicList(
        "Plant Code",
        (None,),
        {
            "Utility ID": shared(scattered(100, 66000)),
            "Utility Name": shared(NAME),
            "Plant Code": serial(1, spread=300),
            "Plant Name": NAME,
            "Street Address": STREET,
            "City": CITY,
            "State": STATE,
            "Zip": ZIP,
            "County": CITY,
            "Latitude": LATITUDE,
            "Longitude": LONGITUDE,
        },
    ),
    "UK gender pay gap": PublicList(
        "EmployerId",
        (None,),
        {
            "EmployerName": NAME,
            "EmployerId": scattered(1, 25000),
            "Address": STREET,
            "PostCode": between(1, 99, "LS{} 4AB"),
            "CompanyNumber": sometimes(0.12, None, scattered(10**4, 10**7, "{:08}")),
            "SicCodes": one_of("47110|85310|86101"),
            "DiffMeanHourlyPercent": MEASURE,
            "MaleBonusPercent": amount(15, 0.8),
            "FemaleTopQuartile": real(0, 100, "{:.1f}"),
            "EmployerSize": one_of("250 to 499|500 to 999|1000 to 4999"),
            "DateSubmitted": dates("%Y/%m/%d 10:00:00"),
        },
    ),
    "SBA paycheck protection loans": PublicList(
        "LoanNumber",
        ("JobsReported",),
        {
            "LoanNumber": scattered(10**9, 10**10),
            "DateApproved": dates("%m/%d/%Y"),
            "SBAOfficeCode": one_of("0464|0101|0914"),
            "BorrowerName": NAME,
            "BorrowerState": STATE,
            "BorrowerZip": ZIP,
            "Term": one_of("24|60"),
            "SBAGuarantyPercentage": one_of("100"),
            "InitialApprovalAmount": amount(3e5),
            "CurrentApprovalAmount": amount(3e5),
            "ServicingLenderLocationID": shared(scattered(100, 500000)),
            "JobsReported": amount(30),
            "NAICSCode": NAICS,
            "PAYROLL_PROCEED": amount(2e5),
            "RENT_PROCEED": sometimes(0.8, None, amount(2e4)),
        },
    ),
    "WRI power plants": PublicList(
        "gppd_idnr",
        ("capacity_mw",),
        {
            "country": one_of("POL|DEU|IND"),
            "name": NAME,
            "gppd_idnr": serial(10**6, "WRI{}"),
            "capacity_mw": amount(30, 1.8, "{:.1f}"),
            "latitude": LATITUDE,
            "longitude": LONGITUDE,
            "primary_fuel": one_of("Coal|Gas|Hydro|Solar"),
            "commissioning_year": sometimes(0.4, None, between(1950, 2020, "{}.0")),
            "wepp_id": sometimes(0.5, None, scattered(10**6, 11 * 10**5)),
            "year_of_capacity_data": between(2017, 2019),
            "generation_gwh_2019": sometimes(0.7, None, amount(80, 2, "{:.2f}")),
            "estimated_generation_gwh_2017": sometimes(0.05, None, amount(80, 2, "{:.2f}")),
        },
    ),
    "EPA greenhouse gas emitters": PublicList(
        "Facility Id",
        ("Total reported direct emissions",),
        {
            "Facility Id": scattered(10**6, 1015000),
            "FRS Id": sometimes(0.03, None, scattered(11 * 10**10, 111 * 10**9)),
            "Facility Name": NAME,
            "City": CITY,
            "State": STATE,
            "Primary NAICS Code": NAICS,
            "Industry Type (sectors)": one_of("Power Plants|Waste|Minerals"),
            "Total reported direct emissions": amount(6e4, 1.5, "{:.3f}"),
            "CO2 emissions (non-biogenic)": amount(5e4, 1.6, "{:.1f}"),
            "Methane (CH4) emissions": amount(200, 2, "{:.2f}"),
        },
    ),
    "IRS exempt organisations": PublicList(
        "EIN",
        ("REVENUE_AMT", "INCOME_AMT", "ASSET_AMT"),
        {
            "EIN": serial(10**7, "{:09}", 9000),
            "NAME": NAME,
            "ICO": sometimes(0.4, None, NAME),
            "STATE": STATE,
            "ZIP": between(1000, 99950, "{:05}-0000"),
            "GROUP": one_of("0000|0000|0925"),
            "SUBSECTION": one_of("03|04|19"),
            "CLASSIFICATION": one_of("1000|1200|2000|7000"),
            "RULING": between(1950, 2024, "{}09"),
            "ACTIVITY": sometimes(0.5, "000000000", between(10**6, 10**9, "{:09}")),
            "TAX_PERIOD": between(2023, 2025, "{}12"),
            "ASSET_CD": between(0, 9),
            "INCOME_CD": between(0, 9),
            "ASSET_AMT": sometimes(0.4, "0", amount(2e5, 2.3)),
            "INCOME_AMT": sometimes(0.4, "0", amount(2e5, 2.3)),
            "REVENUE_AMT": sometimes(0.45, None, amount(2e5, 2.3)),
        },
    ),
    "Norway's register of legal entities": PublicList(
        "organisasjonsnummer",
        ("antallAnsatte",),
        {
            "organisasjonsnummer": serial(81 * 10**7, spread=9000),
            "navn": NAME,
            "organisasjonsform.kode": one_of("AS|ASA|ENK"),
            "naeringskode1.kode": one_of("06.100|03.211|62.200"),
            "antallAnsatte": sometimes(0.2, None, amount(12)),
            "telefon": scattered(2 * 10**7, 10**8),
            "forretningsadresse.postnummer": between(10, 9990, "{:04}"),
            "forretningsadresse.kommunenummer": one_of("0301|1103|4601"),
            "stiftelsesdato": dates(),
            "sisteInnsendteAarsregnskap": between(2023, 2025),
        },
    ),
    "OSHA establishments": PublicList(
        "establishment_id",
        ("annual_average_employees",),
        {
            "id": scattered(10**6, 2 * 10**6),
            "establishment_id": scattered(4 * 10**4, 10**6),
            "company_name": shared(NAME),
            "ein": shared(scattered(10**8, 10**9)),
            "zip": ZIP,
            "naics_code": NAICS,
            "size": one_of("1|2|3|21|22"),
            "year_filing_for": one_of("2024"),
            "annual_average_employees": amount(50),
            "total_hours_worked": amount(9e4),
            "no_injuries_illnesses": one_of("1|2"),
            "total_dafw_days": sometimes(0.5, "0", amount(30)),
        },
    ),
    "Nasdaq listings": PublicList(
        "Symbol",
        ("Market Cap",),
        {
            "Symbol": lambda rng, n: [
                "".join(chr(65 + int(d)) for d in str(v)) for v in scattered(1, 9999)(rng, n)
            ],
            "Name": NAME,
            "Last Sale": amount(15, 1.3, "${:.2f}"),
            "Net Change": real(-3, 3),
            "% Change": real(-5, 5, "{:.3f}%"),
            "Market Cap": sometimes(0.15, "0.00", amount(5e8, 2.3, "{:.2f}")),
            "IPO Year": sometimes(0.4, None, between(1980, 2025)),
            "Volume": amount(2e5, 2),
            "Sector": one_of("Technology|Finance|Energy"),
        },
    ),
    "CMS nursing homes": PublicList(
        "CMS Certification Number (CCN)",
        ("Number of Certified Beds", "Average Number of Residents per Day"),
        {
            "CMS Certification Number (CCN)": serial(15000, "{:06}"),
            "Provider Name": NAME,
            "Provider Address": STREET,
            "City/Town": CITY,
            "State": STATE,
            "ZIP Code": ZIP,
            "Number of Certified Beds": amount(100, 0.55),
            "Average Number of Residents per Day": amount(75, 0.6, "{:.1f}"),
            "Latitude": LATITUDE,
            "Longitude": LONGITUDE,
        },
    ),
    "FMCSA motor carriers": PublicList(
        "DOT_NUMBER",
        ("NBR_POWER_UNIT", "DRIVER_TOTAL"),
        {
            "DOT_NUMBER": scattered(10**4, 4 * 10**6),
            "LEGAL_NAME": NAME,
            "CARRIER_OPERATION": one_of("A|B|C"),
            "HM_FLAG": YES_NO,
            "PHY_STATE": STATE,
            "PHY_ZIP": ZIP,
            "TELEPHONE": PHONE,
            "MCS150_DATE": dates("%d-%b-%y"),
            "MCS150_MILEAGE": sometimes(0.3, None, amount(5e4, 2)),
            "MCS150_MILEAGE_YEAR": between(2010, 2025),
            "NBR_POWER_UNIT": amount(3),
            "DRIVER_TOTAL": amount(3),
        },
    ),
    "FDIC banks": PublicList(
        "CERT",
        ("ASSET", "DEP"),
        {
            "CERT": scattered(10, 59000),
            "NAME": NAME,
            "CITY": CITY,
            "STALP": STATE,
            "ZIP": ZIP,
            "ASSET": amount(3e5, 1.5),
            "DEP": amount(25e4, 1.5),
            "BKCLASS": one_of("N|NM|SM"),
            "CHARTER": sometimes(0.7, "0", scattered(1, 25000)),
            "DATEUPDT": dates("%m/%d/%Y"),
            "ACTIVE": one_of("1"),
            "FED_RSSD": scattered(37, 5 * 10**6),
        },
    ),
    "Australian charities": PublicList(
        "ABN",
        (None,),
        {
            "ABN": scattered(11 * 10**9, 10**11),
            "Charity_Legal_Name": NAME,
            "Address_Line_1": STREET,
            "State": STATE,
            "Postcode": between(800, 7999, "{:04}"),
            "Registration_Date": dates("%d/%m/%Y"),
            "Charity_Size": one_of("Small|Medium|Large"),
            "Number_of_Responsible_Persons": amount(6, 0.5),
            "Financial_Year_End": one_of("30-Jun|31-Dec"),
        },
    ),
    "Mexico's DENUE": PublicList(
        "id",
        (None,),
        {
            "id": scattered(10**4, 9 * 10**6),
            "nom_estab": NAME,
            "raz_social": sometimes(0.7, None, NAME),
            "codigo_act": NAICS,
            "per_ocu": one_of("0 a 5 personas|6 a 10 personas|11 a 30 personas"),
            "numero_ext": amount(100),
            "cod_postal": ZIP,
            "cve_ent": one_of("09|15"),
            "cve_mun": between(1, 125, "{:03}"),
            "latitud": real(15, 32),
            "longitud": LONGITUDE,
            "fecha_alta": dates("%Y-%m"),
        },
    ),
}
